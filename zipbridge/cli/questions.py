"""The options that name a model and put a question to it, as the library takes them."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any

from zipbridge.cli.options import FAMILIES, items, option
from zipbridge.errors import DataError


def _question(text: str, *names: str, metavar: str | None = None) -> Any:
    return option("The question", text, *names, metavar=metavar)


def _model(text: str, *names: str, metavar: str | None = None) -> Any:
    return option("The model", text, *names, metavar=metavar)


@dataclass(frozen=True)
class Modelling:
    hurdle: Annotated[bool, _model("Fit a hurdle model in place of a zero-inflated one.", "--hurdle")] = False
    cluster: Annotated[str | None, _model("The units that hold several subjects or rows.", metavar="COLUMNS")] = None
    random: Annotated[str | None, _model("A random intercept for each group of this column.", metavar="COLUMN")] = None
    weights: Annotated[str | None, _model("A column of case weights.", metavar="COLUMN")] = None
    correlation: Annotated[str | None, _model("Fit by GEE: exchangeable or ar1.", metavar="KIND")] = None
    errors: Annotated[str | None, _model("design, sandwich, jackknife or auto.", metavar="KIND")] = None

    @property
    def groups(self) -> dict[str, str]:
        """The identifiers that were named, by their role."""
        return {role: text for role, text in (("cluster", self.cluster), ("random", self.random)) if text}


@dataclass(frozen=True)
class Choosing:
    """What only an analysis takes."""

    family: Annotated[str | None, _model(f"{FAMILIES}; chosen by default.", metavar="NAME")] = None
    baseline: Annotated[str | None, _model("The time that came before treatment.", metavar="TIME")] = None


@dataclass(frozen=True)
class Asked:
    compare: Annotated[
        str | None, _question("A factor, a measurement, or an interaction such as zone:year.", metavar="COLUMN")
    ] = None
    by: Annotated[str | None, _question("Compare within the levels of these columns.", metavar="LIST")] = None
    reference: Annotated[
        str | None, _question("The level to compare with, and the arm for --assume.", metavar="LEVEL")
    ] = None
    pairs: Annotated[bool, _question("Compare every pair of levels.", "--pairs")] = False
    contrast: Annotated[
        list[str] | None, _question('A comparison of your own: "drugs: A=0.5, B=0.5, C=-1".', metavar="WEIGHTS")
    ] = None
    difference: Annotated[bool, _question("Compare by differences, not ratios.", "--difference")] = False
    odds: Annotated[bool, _question("Compare chances by odds ratios.", "--odds")] = False
    adjust: Annotated[str, _question("holm, bonferroni, fdr, tukey or none.", metavar="METHOD")] = "holm"
    at: Annotated[
        list[str] | None,
        _question("Hold a covariate at a value, week=9; repeat it for several.", metavar="COLUMN=VALUE"),
    ] = None
    part: Annotated[str, _question("Compare the count part or the zero part alone.", metavar="PART")] = "both"
    per: Annotated[float | None, _question("Give rates for so much exposure.", metavar="AMOUNT")] = None
    totals: Annotated[str | None, _question("Give totals by these columns, such as the year.", metavar="LIST")] = None

    def comparing(self, columns: Iterable[Any]) -> dict[str, Any]:
        """The arguments that `zb.analyse` and ``fit.compare`` share. `scale` is there only if it was chosen."""
        from zipbridge.levels import split_names

        if self.difference and self.odds:
            raise DataError("Give either --difference or --odds, not both.")
        found = {name: getattr(self, name) for name in ("reference", "pairs", "adjust", "part", "per")}
        found |= {"by": split_names(self.by, columns), "at": self.held, "contrasts": self.contrasts}
        if self.difference or self.odds:
            found["scale"] = "difference" if self.difference else "odds"
        return found

    @property
    def held(self) -> dict[str, Any]:
        values: dict[str, list[str]] = {}
        for text in self.at or ():
            name, sign, value = text.partition("=")
            if not sign:
                raise DataError(f"--at must look like days=1, not {text!r}.")
            values.setdefault(name.strip(), []).append(value.strip())
        return {name: given[0] if len(given) == 1 else given for name, given in values.items()}

    @property
    def contrasts(self) -> dict[str, dict[str, float]] | None:
        return dict(map(_contrast, self.contrast)) if self.contrast else None


def _contrast(text: str) -> tuple[str, dict[str, float]]:
    name, colon, weights = text.partition(":")
    pairs = [item.rpartition("=") for item in items(weights)]
    try:
        if colon and pairs and all(sign for _, sign, _ in pairs):
            return name.strip(), {level.strip(): float(Fraction(weight.strip())) for level, _, weight in pairs}
    except (ValueError, ZeroDivisionError):
        pass
    raise DataError(f'--contrast must look like "drugs: A=1/2, B=1/2, C=-1", not {text!r}.')
