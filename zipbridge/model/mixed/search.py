"""Maximises the Laplace approximation with the one solver, which is given a quasi-Newton information.

The information starts as differences of the exact gradient, and BFGS updates keep it current. The last one is always
from differences, so it both confirms the maximum and gives the errors.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from zipbridge.model.estimate import Problem
from zipbridge.model.estimators.likelihood import highest_maximum
from zipbridge.model.mixed.laplace import Approximation, Mode
from zipbridge.model.mixed.structure import Structure
from zipbridge.model.solver.likelihood import predictors
from zipbridge.model.solver.newton import TOLERANCE, Optimum, climb
from zipbridge.model.solver.search import ascend, first_start, is_doubtful

_DIFFERENCE = 1e-5  # a forward difference is then good to about five digits
_NOISE = 1e-9  # in the log-likelihood, from a mode that is found only so precisely
_LEFT_TO_GAIN = 1e-6  # at a maximum, by its own information
_ROUNDS = 4  # of climbing, and then checking by differences
_MOST_EVALUATIONS = 300  # in a round; a fit that converges takes a few dozen
_LEAST_CURVATURE = 0.2  # the share of it that one BFGS update keeps (Powell 1978)
_MODERATE = 3.0  # a start's logit and log θ: further out, the likelihood is too flat to lead back
_USUAL_SPREAD = 0.5  # the first start's standard deviations
_LEAST_SPREAD = 0.1  # of a start: at 0 the gradient in a standard deviation vanishes
_CLEARLY_BETTER = 1e-5
_FAR_OUT = 4.0  # standard deviations
_SMALL_TABLE = 5_000  # rows. In a larger one a few groups cannot move the parameters to where they have another mode
_USUAL_STARTS = 3  # of a doubtful fit; the others are tried only until one converges
# A zero-inflated group can have two modes. As they merge H turns singular, and L, unlike the likelihood, rises without
# bound. A climb that brings a pivot this far below the prior's 1 is on that spike.
_SINGULAR = 0.01


class Maximum(NamedTuple):
    optimum: Optimum
    u: np.ndarray  # the conditional mode there
    singular: bool = False  # whether the climb ended on a spike of L
    others: tuple[Optimum, ...] = ()  # the maxima that read the groups of zeros in either way, this among them


class _Evaluation(NamedTuple):
    params: np.ndarray
    mode: Mode
    gradient: np.ndarray


class Surface:
    """L as the solver sees it. Each mode is sought from that of the best point so far."""

    def __init__(self, problem: Problem, structure: Structure) -> None:
        self._problem, self._structure = problem, structure

    def evaluate(self, params: np.ndarray, near: Mode | np.ndarray) -> _Evaluation | None:
        approximation = Approximation(self._problem, self._structure, params)
        mode = approximation.find_mode(*near[:2]) if isinstance(near, Mode) else approximation.find_mode(near)
        if mode is None:
            return None
        gradient = approximation.gradient(mode)
        return _Evaluation(params.copy(), mode, gradient) if np.isfinite(gradient).all() else None

    def information(self, at: _Evaluation) -> np.ndarray:
        differences = np.zeros((len(at.params), len(at.params)))
        for place, step in enumerate(np.eye(len(at.params))):
            for length in (_DIFFERENCE, -_DIFFERENCE):
                if (moved := self.evaluate(at.params + length * step, at.mode)) is not None:
                    differences[place] = (at.gradient - moved.gradient) / length
                    break
        return (differences + differences.T) / 2

    def ascend(self, params: np.ndarray, u: np.ndarray, information: np.ndarray | None = None) -> Maximum:
        """The maximum nearest to `params`. `information` is a guess at that of the maximum."""
        with np.errstate(all="ignore"):  # the line search refuses a step that overflows
            if (first := self.evaluate(params, u)) is None:
                return Maximum(Optimum(params, -math.inf, np.zeros((len(params), len(params))), 0, False), u)
            self._best, iterations = first, 0
            information = self.information(first) if information is None else information
            for _ in range(_ROUNDS):
                self._guess, self._evaluations, self._age = _definite(information), 0, 0
                reached = climb(self._objective, None, None, self._best.params, TOLERANCE, _NOISE)
                iterations += reached.iterations
                if reached.converged:  # it takes its last step without looking, and in a large table that one counts
                    self._best = self.evaluate(reached.params, self._best.mode) or self._best
                if self._is_on_spike():
                    converged = False
                    break
                information = self.information(self._best)
                converged = _left_to_gain(self._best.gradient, information) < _LEFT_TO_GAIN
                if not self._leaves_saddle(information) and (converged or self._evaluations > _MOST_EVALUATIONS):
                    break
                converged = False
        best = self._best
        return Maximum(
            Optimum(best.params, best.mode.loglik, information, iterations, converged), best.mode.u, self._is_on_spike()
        )

    def _is_on_spike(self) -> bool:
        return self._best.mode.factor.least_pivot < _SINGULAR

    def _objective(self, _: None, __: None, params: np.ndarray, score: np.ndarray, information: np.ndarray) -> float:
        best, self._evaluations = self._best, self._evaluations + 1
        if self._evaluations > _MOST_EVALUATIONS or self._is_on_spike():
            return -math.inf
        variances = self._problem.blocks.variance
        if np.abs(params - best.params)[variances].max() > max(_USUAL_SPREAD, np.abs(best.params[variances]).max()):
            return -math.inf  # such a step seldom gains, and the mode is slow to follow it
        if (found := best if self._evaluations == 1 else self.evaluate(params, best.mode)) is None:
            return -math.inf
        if found is not best and found.mode.loglik >= best.mode.loglik - _NOISE - 1e-13 * abs(best.mode.loglik):
            self._best, self._age = found, self._age + 1
            if self._age > len(params) + 10:  # the updates have by now cost more than starting afresh
                self._guess, self._age = _definite(self.information(found)), 0
            else:
                self._guess = _updated(self._guess, params - best.params, best.gradient - found.gradient)
        score[:], information[:] = found.gradient, self._guess
        return found.mode.loglik

    def _leaves_saddle(self, information: np.ndarray) -> bool:
        """Move to a higher point along a direction of upward curvature, if there is one."""
        curvatures, directions = np.linalg.eigh(information)
        if curvatures[0] * _LEAST_SPREAD**2 > -_CLEARLY_BETTER:
            return False
        for length in _LEAST_SPREAD * np.array([1, -1, 0.1, -0.1]):
            found = self.evaluate(self._best.params + length * directions[:, 0], self._best.mode)
            if found is not None and found.mode.loglik > self._best.mode.loglik + _LEFT_TO_GAIN:
                self._best = found
                return True
        return False


def maximise(problem: Problem, structure: Structure, like: Maximum | None = None) -> Maximum:
    """The highest maximum found. `like` is that of a like table."""
    surface = Surface(problem, structure)
    best = _from_usual_starts(surface, problem, structure, like)
    if problem.law.zeros.one_maximum or not best.optimum.converged:
        return best
    found = [best, *(surface.ascend(*start) for start in _with_low_rates(surface, problem, structure, best))]
    return reduce(_better, found)._replace(others=tuple(one.optimum for one in found if one.optimum.converged))


def _from_usual_starts(surface: Surface, problem: Problem, structure: Structure, like: Maximum | None) -> Maximum:
    """A doubtful or failed fit gets more of them."""
    if like is not None and like.optimum.converged and not is_doubtful(like.optimum.information):
        params, is_sd = like.optimum.params.copy(), np.equal(*structure.free)
        variances = params[problem.blocks.variance]
        variances[is_sd & (np.abs(variances) < _LEAST_SPREAD)] = _LEAST_SPREAD
        if _is_settled(problem, warm := surface.ascend(params, like.u, like.optimum.information)):
            return warm
    starts, centre = _starts(problem, structure), np.zeros(structure.size)
    best = surface.ascend(next(starts), centre)
    for tried, params in enumerate(() if _is_settled(problem, best) else starts, 1):
        if tried >= _USUAL_STARTS and best.optimum.converged:
            break
        best = _better(best, surface.ascend(params, centre))
    return best


def _with_low_rates(
    surface: Surface, problem: Problem, structure: Structure, best: Maximum
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Starts at which the groups that have only zeros owe them to a low rate. At others those zeros are structural."""
    params, blocks, slots = best.optimum.params, problem.blocks, structure.parts == 0
    effects, y = structure.index[slots].ravel(), np.tile(problem.rows.y, slots.sum())
    loadings = (structure.factor(params[blocks.variance]).T @ structure.covariates)[slots].ravel()
    has_counts, direction = (np.bincount(effects, values, structure.size) for values in (y, loadings))
    if not (only_zeros := (has_counts == 0) & (direction != 0)).any():
        return
    with np.errstate(all="ignore"):
        other = surface.evaluate(params, np.where(only_zeros, -_FAR_OUT * np.sign(direction), best.u))
    if other is not None and other.mode.loglik > best.optimum.value + _CLEARLY_BETTER:
        yield params, other.mode.u
    if len(problem.rows.y) <= _SMALL_TABLE:
        # From a rate of 1 the other groups rise, and these stay behind.
        flat = np.zeros(blocks.size)
        flat[blocks.variance] = np.equal(*structure.free)
        yield flat, np.zeros(structure.size)


def _better(best: Maximum, rival: Maximum) -> Maximum:
    """Only a true maximum counts, however high a climb got on its way to a singular H."""
    ours, theirs = best.optimum, rival.optimum
    return rival if (theirs.converged, theirs.value - _CLEARLY_BETTER) > (ours.converged, ours.value) else best


def _is_settled(problem: Problem, found: Maximum) -> bool:
    return found.optimum.converged and (problem.law.zeros.one_maximum or not is_doubtful(found.optimum.information))


def _starts(problem: Problem, structure: Structure) -> Iterator[np.ndarray]:
    """From the fit to independent rows or a rough guess, with uncorrelated effects of various sizes."""
    law, rows, blocks = problem.law, problem.rows, problem.blocks
    sd, in_count = np.equal(*structure.free).astype(float), structure.parts[structure.free[0]] == 0
    rough = first_start(law.code, rows, law.zeros.side)
    moderate = ascend(law.code, rows, rough, 1e-2).params
    logits = np.clip(predictors(rows, moderate)[1] - rows.zero_offset, -_MODERATE, _MODERATE)
    if np.abs(logits).max() == _MODERATE and not rows.zero_offset.any():
        moderate[blocks.zero] = rows.Z @ (rows.weights * logits) / rows.weights.sum()
    moderate[blocks.dispersion] = np.clip(moderate[blocks.dispersion], -_MODERATE, _MODERATE)
    yield np.append(moderate, _USUAL_SPREAD * sd)
    yield np.append(highest_maximum(problem).params, np.where(in_count, 0.3, _LEAST_SPREAD) * sd)
    rough[blocks.zero] = 0.0
    yield np.append(rough, sd)
    for count_sd, zero_sd in ((_LEAST_SPREAD, _LEAST_SPREAD), (2.0, _LEAST_SPREAD), (_LEAST_SPREAD, 2.0)):
        for fixed in (moderate, rough):
            yield np.append(fixed, np.where(in_count, count_sd, zero_sd) * sd)


def _definite(information: np.ndarray) -> np.ndarray:
    """With upward curvature turned downward, as BFGS needs."""
    curvatures, directions = np.linalg.eigh(information)
    return directions * np.maximum(np.abs(curvatures), 1e-10) @ directions.T


def _left_to_gain(gradient: np.ndarray, information: np.ndarray) -> float:
    """By a Newton step, of about unit length at most along a direction that is flat."""
    curvatures, directions = np.linalg.eigh(information)
    slopes = np.abs(gradient @ directions)
    return float(0.5 * (slopes**2 / np.maximum(np.abs(curvatures), slopes + 1e-300)).sum())


def _updated(information: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """The damped BFGS update for a `step` over which the gradient fell by `fall`."""
    expected = information @ step
    guessed, found = step @ expected, step @ fall
    if not guessed > 0:
        return information
    if found < _LEAST_CURVATURE * guessed:
        share = (1 - _LEAST_CURVATURE) * guessed / (guessed - found)
        fall, found = share * fall + (1 - share) * expected, _LEAST_CURVATURE * guessed
    return information - np.outer(expected, expected / guessed) + np.outer(fall, fall / found)
