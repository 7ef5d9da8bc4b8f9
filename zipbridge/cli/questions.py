"""The options that put questions to a fit, and the printing of their answers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from zipbridge.cli.options import option
from zipbridge.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from zipbridge.analysis.draws import MultipleImputation
    from zipbridge.display import Summary
    from zipbridge.model.fitted import Fit
    from zipbridge.model.pooled import PooledFit


def _question(text: str, *names: str, metavar: str | None = None) -> Any:
    return option("Questions", text, *names, metavar=metavar)


class Answer(NamedTuple):
    title: str
    table: "pd.DataFrame"

    def summary(self) -> "Summary":
        from zipbridge.display import Summary
        from zipbridge.inference.printing import printed_answer

        return Summary(self.title, [("", printed_answer(self.table)), *self.table.attrs["notes"]])


@dataclass(frozen=True)
class Questions:
    means: Annotated[str | None, _question("The mean count at each level of these columns.", metavar="LIST")] = None
    compare: Annotated[str | None, _question("Compare this column's levels.", metavar="COLUMN")] = None
    by: Annotated[str | None, _question("Compare within the levels of these columns.", metavar="LIST")] = None
    reference: Annotated[
        str | None, _question("The level to compare with, and the arm for --assume.", metavar="LEVEL")
    ] = None
    pairs: Annotated[bool, _question("Compare every pair of levels.", "--pairs")] = False
    difference: Annotated[bool, _question("Compare by differences, not ratios.", "--difference")] = False
    adjust: Annotated[str, _question("holm, bonferroni, fdr, tukey or none.", metavar="METHOD")] = "holm"
    at: Annotated[list[str] | None, _question("Hold a covariate at a value: days=1.", metavar="COLUMN=VALUE")] = None
    tests: Annotated[bool, _question("A joint test of each term; --compare gives it too.", "--tests")] = False
    tipping_point: Annotated[
        bool, _question("With --m: the delta that would change --compare's conclusion.", "--tipping-point")
    ] = False
    totals: Annotated[str | None, _question("With --m: totals by these columns.", metavar="LIST")] = None
    base: Annotated[str | None, _question("Give the totals as an index of this level.", metavar="LEVEL")] = None

    @property
    def asked(self) -> list[str]:
        wanted = {
            "tests": self.tests or self.compare,
            "means": self.means or self.compare,
            "comparisons": self.compare,
            "tipping": self.tipping_point,
            "totals": self.totals,
        }
        return [name for name, given in wanted.items() if given]

    def check(self, m: int | None, assumes: bool) -> None:
        for options, needed, given in (
            (("by", "pairs", "difference", "adjust", "tipping_point"), "--compare COLUMN", self.compare),
            (("reference",), "--compare COLUMN or --assume", self.compare or assumes),
            (("tipping_point",), "a comparison without --by or --pairs", not (self.by or self.pairs)),
            (("at",), "--means or --compare", self.means or self.compare),
            (("base",), "--totals COLUMN", self.totals),
            (("totals", "tipping_point"), "--m 20, to impute the missing counts", m),
        ):
            for name in options:
                if getattr(self, name) != getattr(Questions, name) and not given:
                    raise DataError(f"--{name.replace('_', '-')} needs {needed}.")
        if odd := [text for text in self.at or () if "=" not in text]:
            raise DataError(f"--at must look like days=1, not {odd[0]!r}.")

    def put_to(
        self, fit: "Fit | PooledFit", draws: "MultipleImputation | None", model: dict[str, Any]
    ) -> dict[str, Answer]:
        """`model` holds the arguments that made a pooled fit from the draws."""
        from zipbridge.levels import split_names

        covariates = fit.evidence.fits[0].specification.coding.formula.covariates
        at: dict[str, list[str]] = {}
        for name, _, value in (text.partition("=") for text in self.at or ()):
            at.setdefault(name.strip(), []).append(value.strip())
        answers, within = {}, split_names(self.by, covariates)
        if "tests" in self.asked:
            answers["tests"] = Answer("Joint tests", fit.tests())
        if "means" in self.asked:
            columns = split_names(self.means, covariates) or [*within, str(self.compare)]
            answers["means"] = Answer("Mean counts, with 95% intervals", fit.means(columns, at=at))
        if self.compare is not None:
            scale = "difference" if self.difference else "ratio"
            table = fit.compare(
                self.compare, within, scale=scale, reference=self.reference, pairs=self.pairs, adjust=self.adjust, at=at
            )
            answers["comparisons"] = Answer(f"{scale.capitalize()}s of means, with 95% intervals", table)
            if self.tipping_point and draws is not None:
                table = draws.tipping_point(self.compare, reference=self.reference, scale=scale, at=at, **model)
                answers["tipping"] = Answer("Tipping point", table)
        if self.totals is not None and draws is not None:
            title = "Totals" if self.base is None else f"Indices, 1 at {self.base}"
            table = draws.totals(split_names(self.totals, draws.panel.data.columns), base=self.base)
            answers["totals"] = Answer(f"{title}, with 95% intervals", table)
        return answers
