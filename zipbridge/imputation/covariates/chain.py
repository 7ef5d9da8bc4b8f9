"""Substantive-model-compatible draws (Bartlett, Seaman, White and Carpenter 2015). Each covariate in turn comes from

    p(x | other covariates, counts) ∝ p(x | other covariates) · p(counts | x, other covariates)

Candidates are drawn from the first factor, and one of them or the present value is kept with probability
proportional to the second (iterated importance resampling; Andrieu, Doucet and Holenstein 2010). Both factors'
parameters are drawn afresh in each sweep, so the draws carry their uncertainty.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zipbridge.errors import DataError, listing
from zipbridge.formula.parse import Formula
from zipbridge.imputation.covariates.counts import CountModel
from zipbridge.imputation.covariates.gaps import Codes, Covariate, Unit, by_group
from zipbridge.imputation.covariates.latent import LatentModel, as_predictors, time_curve
from zipbridge.imputation.covariates.moves import hamiltonian, uphill
from zipbridge.imputation.covariates.rules import Rule, absorbed, broken, followed
from zipbridge.imputation.covariates.terms import CovariateTerms

_CLIMBS, _LATENT_SWEEPS, _BURN_IN = 5, 20, 30
_CANDIDATES = 10
_NUMBERS_AT_ONCE = 5_000_000
_STARTS = 200


class CovariateChain:
    """The completed covariates and both models' parameters. The rows are sorted by subject."""

    def __init__(
        self,
        formula: Formula,
        covariates: list[Covariate],
        rules: list[Rule],
        y: np.ndarray,
        units: dict[Unit, np.ndarray],
        index: pd.Index,
        rng: np.random.Generator,
    ) -> None:
        derived = {rule.derived.name for rule in rules}
        self._covariates = [covariate for covariate in covariates if covariate.name not in derived]
        self._incomplete = [covariate for covariate in self._covariates if covariate.has_gaps]
        self._rules, self._y, self._rng = rules, y, rng
        self._units, subjects = units | {"row": np.arange(len(y))}, units["subject"]
        self._places = np.cumsum(~np.isnan(y)) - 1  # among the rows with a count
        self._terms = CovariateTerms(formula, covariates, subjects, rules)
        self._codes = self._start(covariates, index)  # a derived column keeps its gaps here

        self._terms.learn(self._codes, index)
        design = self._terms.design(self._codes)
        self._width = len(design.count) + len(design.zero) + 10
        grouped = ["subject", *(one.unit for one in self._incomplete if one.unit != "row")]
        self._counts = CountModel(y, design, {unit: self._units[unit] for unit in grouped}, self._terms.own_levels)
        self._latent = {
            one.name: LatentModel(
                one,
                by_group(self._codes[one.name], self._units[one.unit]),
                subjects if one.unit == "row" and one.final is None else None,
            )
            for one in self._incomplete
        }
        self._steady = {one.unit: self._steady_predictors(one.unit) for one in self._incomplete}

    def possible(self, codes: Codes) -> bool:
        """Whether the formula and the rules allow these values of the incomplete covariates."""
        for one in self._incomplete:
            own = codes[one.name]
            if one.final is not None and (absorbed(own, one.final, self._units["subject"]) != own).any():
                return False
        return bool(self._terms.possible(self._codes | codes, self._y).all())

    def sweeps(self) -> Iterator[Codes]:
        """The incomplete covariates after each sweep that follows the burn-in."""
        for _ in range(_CLIMBS):
            self._counts.learn_weights(memory=0.0)
            self._counts.update(uphill, self._rng, spreads=False)
        for covariate in self._incomplete:
            predictors = self._predictors(covariate)
            for _ in range(_LATENT_SWEEPS):
                self._latent[covariate.name].update(predictors, self._rng)
        for _ in range(_BURN_IN):
            self._counts.learn_weights(memory=0.7)
            self._sweep()
        while True:
            self._sweep()
            yield {covariate.name: self._codes[covariate.name].copy() for covariate in self._incomplete}

    def _start(self, covariates: list[Covariate], index: pd.Index) -> Codes:
        """Observed values at random, taken again where the formula does not allow them."""
        codes = {covariate.name: covariate.codes.copy() for covariate in covariates}
        refused = np.ones(len(self._y), dtype=bool)
        for _ in range(_STARTS):
            for covariate in self._incomplete:
                units, gaps = self._units[covariate.unit], covariate.codes < 0
                observed = covariate.codes[~gaps]
                if covariate.final is not None:
                    observed = observed[~covariate.final[observed]]
                picks = self._rng.choice(observed, units.max() + 1)
                rows = np.isin(units, units[gaps & refused])
                codes[covariate.name][rows] = picks[units[rows]]
            refused = ~self._terms.possible(codes, self._y)
            refused &= np.any([covariate.codes < 0 for covariate in covariates], axis=0)
            if not refused.any():
                return codes
        row = int(np.argmax(refused))
        for rule in self._rules:
            if broken(rule, followed(self._rules, codes))[row]:
                raise rule.derived.refusal(f"the observed values do not show how they go together in row {index[row]}")
        names = listing(repr(covariate.name) for covariate in covariates if covariate.codes[row] < 0)
        raise DataError(
            f"Row {index[row]}: no observed value of {names} was found that leaves every term defined and a positive "
            "count with some exposure. Fill it in, or change the term."
        )

    def _steady_predictors(self, unit: Unit) -> np.ndarray:
        """What predicts a covariate of this unit and is never drawn: time, and the complete covariates."""
        subjects, times = self._units["subject"], self._units["time"]
        columns = [
            as_predictors(one, one.codes)
            for one in self._covariates
            if not (one.has_gaps or one.names(subjects) or one.names(times))
        ]
        columns.append(time_curve(times) if unit == "row" else time_curve(times, 2))
        return self._by_unit(np.hstack(columns), unit)

    def _predictors(self, covariate: Covariate) -> np.ndarray:
        others = [as_predictors(one, self._codes[one.name]) for one in self._incomplete if one is not covariate]
        return np.hstack([self._steady[covariate.unit], *(self._by_unit(other, covariate.unit) for other in others)])

    def _by_unit(self, columns: np.ndarray, unit: Unit) -> np.ndarray:
        if unit == "row":
            return columns
        units = self._units[unit]
        return np.column_stack([np.bincount(units, column) for column in columns.T]) / np.bincount(units)[:, None]

    def _sweep(self) -> None:
        self._counts.update(hamiltonian, self._rng)
        for covariate in self._incomplete:
            self._latent[covariate.name].update(self._predictors(covariate), self._rng)
            if covariate.final is not None:
                self._draw_paths(covariate, covariate.final)
                continue
            self._draw_units(covariate)
            if covariate.unit == "row":
                self._draw_whole_subjects(covariate)

    def _candidates(self, model: LatentModel, rows: np.ndarray) -> int:
        return int(np.clip(_NUMBERS_AT_ONCE // (len(rows) * (self._width + model.scores.shape[1])), 1, _CANDIDATES))

    def _draw_units(self, covariate: Covariate) -> None:
        model, rows = self._latent[covariate.name], np.flatnonzero(covariate.codes < 0)
        units, members = np.unique(self._units[covariate.unit][rows], return_inverse=True)
        fresh = model.fresh_scores(units, self._candidates(model, rows), self._rng)
        codes = np.vstack([model.codes[units], model.values_of(fresh)])
        kept = self._choose(covariate, codes[:, members], rows, covariate.unit), np.arange(len(units))
        model.scores[units], model.codes[units] = np.concatenate([model.scores[None, units], fresh])[kept], codes[kept]

    def _draw_whole_subjects(self, covariate: Covariate) -> None:
        """A subject with no observed value gets a new level in all its rows at once; row by row it would crawl."""
        model, everyone = self._latent[covariate.name], self._units["subject"]
        rows = np.flatnonzero(by_group(covariate.codes, everyone)[everyone] < 0)
        if len(rows):
            subjects, members = np.unique(everyone[rows], return_inverse=True)
            shifts = model.fresh_effects(subjects, self._candidates(model, rows), self._rng) - model.effects[subjects]
            scores = np.concatenate([model.scores[None, rows], model.scores[rows] + shifts[:, members]])
            codes = np.vstack([model.codes[rows], model.values_of(scores[1:])])
            kept = self._choose(covariate, codes, rows, "subject")[members], np.arange(len(rows))
            model.scores[rows], model.codes[rows] = scores[kept], codes[kept]

    def _draw_paths(self, covariate: Covariate, final: np.ndarray) -> None:
        """A covariate with final states is drawn for a whole subject at once.

        The latent model gives the state that each row would have if the subject had reached no final one before, so
        it is a model of the hazard. After a final state those values are unknown, like the gaps.
        """
        model, subjects, known = self._latent[covariate.name], self._units["subject"], covariate.codes
        may_have_ended = np.append(final, True)[known]
        after = np.append(False, may_have_ended[:-1] & (subjects[1:] == subjects[:-1]))
        rows = np.flatnonzero((known < 0) | (after & may_have_ended))
        number = self._candidates(model, subjects)
        scores = np.concatenate([model.scores[None, rows], model.fresh_scores(rows, number, self._rng)])
        states = np.tile(model.codes, (number + 1, 1))
        states[1:, rows] = model.values_of(scores[1:])
        paths = absorbed(states, final, subjects)
        contradicted = np.add.reduceat(
            (paths != known) & (known >= 0), np.unique(subjects, return_index=True)[1], axis=1
        )
        allowed = contradicted[:, subjects[rows]] == 0
        members = np.unique(subjects[rows], return_inverse=True)[1]
        kept = self._choose(covariate, paths[:, rows], rows, "subject", allowed)[members]
        model.scores[rows], model.codes[rows] = scores[kept, np.arange(len(rows))], states[kept, rows]

    def _choose(
        self,
        covariate: Covariate,
        candidates: np.ndarray,
        rows: np.ndarray,
        unit: Unit,
        allowed: np.ndarray | bool = True,
    ) -> np.ndarray:
        """Keep one candidate for each unit, and say which. They are candidates × rows, the present values first."""
        number, y = len(candidates), self._y[rows]
        units, members = np.unique(self._units[unit][rows], return_inverse=True)
        cells = members + len(units) * np.arange(number)[:, None]

        def by_unit(values: np.ndarray, among: np.ndarray | slice) -> np.ndarray:
            return np.bincount(cells[:, among].ravel(), values.ravel(), number * len(units)).reshape(number, -1)

        codes = {name: np.tile(values[rows], number) for name, values in self._codes.items()}
        possible = self._terms.possible(codes | {covariate.name: candidates.ravel()}, np.tile(y, number))
        possible = possible.reshape(candidates.shape) & allowed
        log_weights = np.where(by_unit(~possible, slice(None)) > 0, -np.inf, 0.0)
        codes[covariate.name] = np.where(possible, candidates, candidates[0]).ravel()

        counted = np.flatnonzero(~np.isnan(y))
        places, owners = self._places[rows[counted]], members[counted]
        design = self._terms.design(codes)
        parts = list(zip(self._counts.parts, design[:2], design[2:], strict=False))
        predictors, changes = [], []
        for part, columns, offset in parts:
            fixed = part.fixed_at(columns, offset).reshape(candidates.shape)[:, counted]
            predictor = fixed.copy()
            for effects in part.effects.values():
                predictor += effects.values[effects.groups[places]]
            if own := part.effects.get(unit):
                # The unit's effect gives way to the candidate, as it would if it were integrated out.
                level = by_unit(np.where(np.isfinite(fixed), fixed, 0.0) * part.weights[places], counted)
                change = (level[0] - level) / own.precision(part.weights)[units]
                log_weights -= ((own.values[units] + change) / own.spread) ** 2 / 2
                predictor += change[:, owners]
                changes.append((own, change))
            predictors.append(predictor)
        log_weights += by_unit(self._counts.log_likelihood(y[counted], *predictors), counted)

        kept = np.argmax(log_weights + self._rng.gumbel(size=log_weights.shape), axis=0)
        self._codes[covariate.name][rows] = candidates[kept[members], np.arange(len(rows))]
        chosen = kept[owners] * len(rows) + counted
        for part, columns, offset in parts:
            part.replace(places, columns[:, chosen], offset[chosen])
        for own, change in changes:
            own.values[units] += change[kept, np.arange(len(units))]
        return kept
