"""What an export holds, for each kind of result."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.study import Analysis
from zipbridge.errors import DataError
from zipbridge.files.r_objects.stream import Node
from zipbridge.formula.expressions import with_labels_as_numbers
from zipbridge.formula.parse import Formula
from zipbridge.imputation.impute import Imputation
from zipbridge.imputation.paper.stage_tables import stage_tables
from zipbridge.model.families import BOUNDED
from zipbridge.model.fit import fit
from zipbridge.model.fitted import Fit
from zipbridge.model.plan import check_errors
from zipbridge.model.pooled import PooledFit
from zipbridge.r.analysis_record import analysis_record, pooled_record
from zipbridge.r.calls import Call, modelled_table, on_completed, same_model, within_mids
from zipbridge.r.objects.twin import twin, why_no_twin
from zipbridge.r.record import completed_fit, make_record
from zipbridge.r.tables import draws_as_mids, table_for_r

_SECONDS = 20  # for reproduce.R to refit the completed tables


@dataclass(frozen=True)
class ExportedModel:
    """The analysis that an export of imputations holds. The fields are those of :func:`export`."""

    formula: str | None = None
    family: str | None = None
    hurdle: bool = False
    errors: str = "auto"
    correlation: str | None = None


@dataclass
class Contents:
    data_sets: dict[str, pd.DataFrame] = field(default_factory=dict)  # written as CSV and as .rds
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # as CSV alone
    objects: dict[str, Node] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    manifest: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    calls: dict[str, Call] = field(default_factory=dict)  # for the README, by the data that they are run on

    def add_fit(self, model: Fit) -> None:
        self.tables["coefficients"] = model.tidy()
        if no_twin := why_no_twin(model):
            self.notes.append(f"There is no fit.rds. {no_twin}")
        else:
            self.objects["fit.rds"] = twin(model)

    def add_modelled(self, model: Fit | PooledFit) -> None:
        """The tables of the fit that answers, and the call that fits them in R."""
        fits = model.overall.fits if isinstance(model, PooledFit) else [model.overall]
        tables = (modelled_table(one).assign(**{".imp": number}) for number, one in enumerate(fits, 1))
        self.data_sets["modelled"] = pd.concat(tables, ignore_index=True)
        self.calls["modelled"] = same_model(fits[0])
        if model.overall is not model:
            self.tables["overall"] = model.overall.tidy()

    def add_draws(self, draws: MultipleImputation, formula: Formula) -> None:
        for name, table in (("incomplete", draws.panel.data), ("imputations", draws.stacked())):
            self.data_sets[name] = _data_set(table, formula, draws.completions.prepared.coding.formula)
        self.objects["mids.rds"] = draws_as_mids(draws, formula)


def of_fit(model: Fit) -> Contents:
    contents = Contents(record=make_record(model), manifest=_described(model))
    contents.add_fit(model)
    contents.add_modelled(model)
    return contents


def of_analysis(study: Analysis) -> Contents:
    model, draws = study.fit, study.draws
    record = make_record(model) if isinstance(model, Fit) else {}
    record |= analysis_record(study, _SECONDS, None if isinstance(model, Fit) else model)
    contents = Contents(record=record, manifest=_described(model))
    contents.tables = {"answer": study.answer} | {f"tables/{name}": table for name, table in study.tables.items()}
    contents.texts["first-page.txt"] = f"{study.summary()}\n"
    if isinstance(model, Fit):
        contents.add_fit(model)
    else:
        contents.tables["pooled"] = model.tidy()
    contents.add_modelled(model)
    if draws is not None:
        contents.add_draws(draws, study.fits.formula)
        contents.notes += draws.notes
        contents.manifest |= {"m": draws.m, "seed": int(draws.completions.seed)}
        contents.manifest["filled_covariates"] = draws.filled_covariates
    return contents


def of_imputations(single: Imputation | None, draws: MultipleImputation | None, analysis: ExportedModel) -> Contents:
    """At least one of the two is given."""
    results = [result for result in (single, draws) if result is not None]
    panel, origin = results[0].panel, single.completion if single else draws.completions  # type: ignore[union-attr]
    if not results[-1].panel.data.equals(panel.data):
        raise DataError("draws were made from another table than result. Impute the same data in both.")
    check_errors(analysis.errors, panel.subject_columns or None)
    family = analysis.family or (single.completion.options.family if single else origin.prepared.family or "poisson")
    options: dict[str, Any] = {"family": family, "hurdle": analysis.hurdle}
    contents, pooled = Contents(notes=notes_of(*results)), None
    if draws is not None:
        pooled = draws.fit(analysis.formula, errors=analysis.errors, correlation=analysis.correlation, **options)
        _add_pooled(contents, draws, pooled)
        if single is None:
            out_of = origin.prepared.out_of if family in BOUNDED else None
            model = fit(pooled.fits[0].formula, draws.datasets[0], out_of=out_of, **options)
    if single is not None:
        model = completed_fit(single, analysis.formula, **options)
        _add_single(contents, single, model)
    contents.add_fit(model)
    contents.record |= make_record(model, single)
    filled = {name: rows for result in results for name, rows in result.filled_covariates.items()}
    contents.manifest = _described(model) | {"method": single and single.method, "m": draws and draws.m}
    contents.manifest |= {"seed": int(origin.seed), "errors": pooled and pooled.errors, "filled_covariates": filled}
    return contents


def notes_of(*results: Imputation | MultipleImputation | None) -> list[str]:
    """What whoever uses these imputations should know, such as which covariates were filled."""
    return list(dict.fromkeys(note for result in results if result is not None for note in result.notes))


def _add_pooled(contents: Contents, draws: MultipleImputation, pooled: PooledFit) -> None:
    first = pooled.overall.fits[0]
    contents.add_draws(draws, pooled.fits[0].specification.coding.formula)
    contents.tables["pooled"] = pooled.tidy()
    contents.record |= pooled_record(pooled, _SECONDS)
    if first.specification.estimator.name == "likelihood":
        contents.calls["mids"] = within_mids(first, draws.panel.subject_columns)
    else:
        contents.add_modelled(pooled)


def _add_single(contents: Contents, single: Imputation, model: Fit) -> None:
    formulas = model.specification.coding.formula, single.completion.prepared.coding.formula
    for name, table in (("incomplete", single.panel.data), ("completed", single.data)):
        contents.data_sets.setdefault(name, _data_set(table, *formulas))
    contents.tables["stages/cells"] = single.cells
    contents.tables |= {f"stages/{name}": table for name, table in stage_tables(single.stages).items()}
    contents.calls["completed"] = on_completed(model)
    options = single.completion.options
    if single.stages and (options.steps != "history" or single.panel.proportions):
        contents.notes.append(
            f"The stages have steps '{options.steps}' and the family '{options.family}'. reproduce.R recomputes them "
            "with check.R, since zb_impute() has only the paper's own steps for counts."
        )


def _data_set(table: pd.DataFrame, analysis: Formula, imputation: Formula) -> pd.DataFrame:
    factors = [*analysis.columns, *imputation.covariates]
    return table_for_r(with_labels_as_numbers(analysis, table), imputation.response, factors)


def _described(model: Fit | PooledFit) -> dict[str, Any]:
    first = model.fits[0] if isinstance(model, PooledFit) else model
    hurdle = first.specification.law.zeros.name == "hurdle"
    described = {"formula": first.formula, "family": first.family, "hurdle": hurdle, "errors": model.errors}
    return described | {"method": None, "m": None, "seed": None, "filled_covariates": {}}
