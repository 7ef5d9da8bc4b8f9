"""The command fit."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import zipbridge as zb
from zipbridge.cli.options import FAMILIES, CompleteGrid, DataOptions, Drawing, Seed, option
from zipbridge.cli.questions import Asked, Modelling
from zipbridge.cli.shared import File, TableFile, check_output, save
from zipbridge.errors import DataError
from zipbridge.progress import say

if TYPE_CHECKING:
    import pandas as pd

    from zipbridge.analysis.draws import MultipleImputation
    from zipbridge.model.fitted import Fit
    from zipbridge.model.pooled import PooledFit

_OF_A_COMPARISON = ("by", "pairs", "contrast", "difference", "odds", "adjust", "tipping_point")
_TITLES = {"ratio": "Ratios of means", "difference": "Differences of means", "odds": "Odds ratios"}


def _table(text: str, *names: str, metavar: str | None = None) -> Any:
    return option("The question", text, *names, metavar=metavar)


@dataclass(frozen=True)
class Tables(Asked):
    """A fit gives only the tables that are asked for."""

    means: Annotated[str | None, _table("The mean count at each level of these columns.", metavar="LIST")] = None
    tests: Annotated[bool, _table("A joint test of each term; --compare gives it too.", "--tests")] = False
    tipping_point: Annotated[
        bool, _table("With --m: the delta that would change --compare's conclusion.", "--tipping-point")
    ] = False
    base: Annotated[str | None, _table("Give the totals as an index of this level.", metavar="LEVEL")] = None

    @property
    def names(self) -> list[str]:
        wanted = {
            "tests": self.tests or self.compare,
            "means": self.means or self.compare,
            "comparisons": self.compare,
            "tipping": self.tipping_point,
            "totals": self.totals,
        }
        return [name for name, given in wanted.items() if given]

    def check(self, m: int | None, assumes: bool) -> None:
        is_plain = not (self.by or self.pairs or self.contrast or self.per) and self.part == Tables.part
        for options, needed, given in (
            (_OF_A_COMPARISON, "--compare COLUMN", self.compare),
            (("reference",), "--compare COLUMN or --assume", self.compare or assumes),
            (("tipping_point",), "a comparison without --by, --pairs, --contrast, --part or --per", is_plain),
            (("at", "part"), "--means or --compare", self.means or self.compare),
            (("per",), "--means, --compare or --totals", self.means or self.compare or self.totals),
            (("base",), "--totals COLUMN", self.totals),
            (("totals", "tipping_point"), "--m 20, to impute the missing counts", m),
        ):
            for name in options:
                if getattr(self, name) != getattr(Tables, name) and not given:
                    raise DataError(f"--{name.replace('_', '-')} needs {needed}.")
        self.comparing(())


def fit(
    file: File,
    data: DataOptions,
    tables: Tables,
    model: Modelling,
    drawing: Drawing,
    output: TableFile = None,
    family: Annotated[str, Option(help=f"{FAMILIES}; or beta.", metavar="NAME")] = "poisson",
    m: Annotated[int | None, Option("--m", help="Pool the fits to this many imputations.", metavar="N")] = None,
    seed: Seed = 1,
    complete_grid: CompleteGrid = False,
) -> None:
    """Fit the very model that you name, to the observed counts or with --m to imputed ones, and print its tables.

    -o saves the coefficients, and each table beside them as NAME-means, NAME-comparisons and so on.
    """
    from zipbridge.display import Summary
    from zipbridge.inference.printing import printed_answer
    from zipbridge.model.families import BOUNDED

    drawing.require_m(m)
    if m is None and (complete_grid or data.visits or data.until):
        raise DataError("--complete-grid, --visits and --until belong to multiple imputation. Add --m 20.")
    tables.check(m, drawing.assume != Drawing.assume)
    outputs = {name: _beside(output, name) for name in tables.names}
    for path in (output, *outputs.values()):
        check_output(path, file)
    found: Fit | PooledFit
    options: dict[str, Any]
    if m is None:
        found, draws, options = fitted(file, data, model, family), None, {}
    else:
        draws, options = _drawn(file, data, model, complete_grid, m=m, seed=seed, **drawing.arguments(tables.reference))
        options |= {"family": family, "out_of": data.out_of if family in BOUNDED else None}
        found = draws.fit(**options)
        say(*(note for note in draws.notes if note not in (*draws.panel.notes, *found.notes)))
    answers = _answers(tables, found, draws, options)
    print(found.summary())
    for title, table in answers.values():
        print("", Summary(title, [("", printed_answer(table)), *table.attrs["notes"]]), sep="\n")
    save(found.tidy(), output)
    for name, (_, table) in answers.items():
        save(table, outputs[name])


def fitted(file: str, data: DataOptions, model: Modelling, family: str) -> "Fit":
    """The fit to a file's observed counts."""
    from zipbridge.analysis.clustering import errors_of_a_fit
    from zipbridge.cli.inputs import open_file
    from zipbridge.columns import find_column
    from zipbridge.formula.covariates import describe_covariates
    from zipbridge.formula.parse import parse

    more = [model.weights] if model.weights else []
    source = open_file(file, data, groups=list(model.groups.values()), more=more, proportions=family == "beta")
    groups, table = dict(zip(model.groups, source.groups, strict=True)), source.data
    reserved = [*source.subject, *chain(*source.groups), *(find_column(name, table.columns) for name in more)]
    formula = parse(str(data.formula), table.columns, reserved)
    cluster, random = groups.get("cluster", ()), groups.get("random", ())
    options = {"family": family, "hurdle": model.hurdle, "weights": model.weights, "random": random or None}
    options |= {"correlation": model.correlation, "time": source.time or None, "out_of": data.out_of}
    options |= errors_of_a_fit(formula, table, source.subject, cluster, random, model.errors)
    found = zb.fit(formula.text(), table, **options)  # type: ignore[arg-type]
    say(*describe_covariates(formula, table, source.time))
    return found


def _drawn(
    file: str, data: DataOptions, model: Modelling, complete_grid: bool, **drawing: Any
) -> tuple["MultipleImputation", dict[str, Any]]:
    """The draws, and the arguments of their fit."""
    from zipbridge.analysis.clustering import errors_of_a_fit
    from zipbridge.cli.inputs import open_panel
    from zipbridge.imputation.prepared import panel_formula

    given, source = open_panel(file, data, None, complete_grid or None, list(model.groups.values()))
    groups, panel = dict(zip(model.groups, source.groups, strict=True)), given.panel
    draws = zb.multiple_impute(given.formula, panel, cluster=groups.get("cluster"), out_of=given.out_of, **drawing)
    formula, units = panel_formula(given.formula, panel), groups.get("cluster", source.subject)
    errors = errors_of_a_fit(formula, panel.data, units, (), groups.get("random", ()), model.errors)["errors"]
    own = {"hurdle": model.hurdle, "weights": model.weights, "correlation": model.correlation, "errors": errors}
    return draws, own | groups


def _answers(
    tables: Tables, found: "Fit | PooledFit", draws: "MultipleImputation | None", model: dict[str, Any]
) -> dict[str, tuple[str, "pd.DataFrame"]]:
    """Each table with its title. `model` holds the arguments that made a pooled fit from the draws."""
    from zipbridge.levels import split_names
    from zipbridge.model.answers.axes import crossed_names

    covariates = found.evidence.fits[0].specification.coding.formula.covariates
    asked, answers = tables.comparing(covariates), {}
    if asked["pairs"] or asked["contrasts"]:
        asked["reference"] = tables.reference if draws is None else None  # there it may be for --assume
    if "tests" in tables.names:
        answers["tests"] = "Joint tests", found.tests()
    if "means" in tables.names:
        by = split_names(tables.means, covariates) or [*asked["by"], *crossed_names(str(tables.compare), covariates)]
        means = found.means(by, at=asked["at"], part=asked["part"], per=asked["per"])
        answers["means"] = "Means, with 95% intervals", means
    if tables.compare is not None:
        scale = asked.get("scale", "ratio")
        answers["comparisons"] = f"{_TITLES[scale]}, with 95% intervals", found.compare(tables.compare, **asked)
        if tables.tipping_point and draws is not None:
            against = {"reference": tables.reference, "scale": scale, "at": asked["at"]}
            answers["tipping"] = "Tipping point", draws.tipping_point(tables.compare, **against, **model)
    if tables.totals is not None and draws is not None:
        title = "Totals" if tables.per is None else "Rates"
        title = title if tables.base is None else f"Indices, 1 at {tables.base}"
        by = split_names(tables.totals, draws.panel.data.columns)
        answers["totals"] = f"{title}, with 95% intervals", draws.totals(by, base=tables.base, per=tables.per)
    return answers


def _beside(output: Path | None, name: str) -> Path | None:
    return None if output is None else output.with_stem(f"{output.stem}-{name}")
