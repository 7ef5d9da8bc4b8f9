"""Tables of comparisons in words."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from zipbridge.analysis.answers.answer import Shown
from zipbridge.analysis.answers.phrases import Phrases
from zipbridge.analysis.wording import DASH, capitalised, estimated, level_name, p_cell, value_of, weakness
from zipbridge.columns import label_of
from zipbridge.inference.joint_tests import JointTest

FIRST_PAGE_ROWS = 10
DETAIL_ROWS = 40
_ADJUSTMENTS = {"holm": "Holm", "bonferroni": "Bonferroni", "fdr": "false discovery rate", "tukey": "Tukey"}


def numbers(phrases: Phrases, table: pd.DataFrame) -> dict[Any, list[str]]:
    """The columns that every table of comparisons ends with."""
    rows = list(table.itertuples())
    columns = {f"{capitalised(phrases.scale)} (95% interval)": list(map(estimated, rows))}
    if phrases.is_relative:
        columns["Change"] = list(map(phrases.change, rows))
    return columns | {"p": [p_cell(row.p_value) for row in rows]}


def footnotes(phrases: Phrases, in_family: int, test: JointTest | None, tested: str = "the means are equal") -> str:
    notes = ""
    if in_family > 1 and (method := _ADJUSTMENTS.get(phrases.comparison.adjust)):
        notes += f" The p-values allow for their number ({method}); the intervals do not."
    if test is not None:
        notes += f" {'Joint test' if test.df > 1 else 'Test'} that {tested}: {test}.{weakness(test)}"
    return notes


def comparisons_shown(
    phrases: Phrases, table: pd.DataFrame, keys: Sequence[str], caption: str, file: str, most: int
) -> Shown:
    """A row for each comparison. Of too many, the clearest are kept, in their order."""
    if len(table) > most:
        caption += f" Of {len(table):,} comparisons, the {most} clearest are shown."
        table = table.iloc[sorted(table["p_value"].to_numpy().argsort()[:most])]
    columns = {name: list(map(value_of, table[name])) for name in keys}
    compared = list(table["contrast"])
    if len(phrases.comparison.columns) == 1 and pd.api.types.is_float_dtype(table[phrases.comparison.columns[0]]):
        sign = "/" if phrases.is_relative else "-"
        compared = [f" {sign} ".join(value_of(float(label)) for label in row.levels) for row in phrases.rows(table)]
    shown = pd.DataFrame({"Compared": compared} | numbers(phrases, table))
    return Shown(pd.concat([pd.DataFrame(columns), shown], axis=1), caption, file, len(keys) + 1)


def levels_shown(
    phrases: Phrases, means: pd.DataFrame, table: pd.DataFrame, test: JointTest | None, most: int, when: str = ""
) -> Shown:
    """Each level's mean, and its comparison with the reference. Of too many levels, the extremes are shown."""
    name, total = phrases.comparison.columns[0], len(table)
    base = phrases.rows(table.head(1))[0].levels[1]
    own = dict(zip(map(label_of, means[name]), map(estimated, means.itertuples()), strict=True))
    known = table.sort_values("estimate").dropna(subset="estimate")
    chosen = table if total < most else known if len(known) < most else known.iloc[_ends(len(known), most - 2)]
    labels, columns = [base, *map(label_of, chosen[name])], numbers(phrases, chosen)
    columns = {
        title: ["reference" if not place else DASH, *cells] for place, (title, cells) in enumerate(columns.items())
    }
    heading = "Chance" if phrases.comparison.part == "zero" else "Mean"
    shown = pd.DataFrame({f"{heading} (95% interval)": [own[label] for label in labels]} | columns)
    shown.insert(0, name, labels, allow_duplicates=True)
    caption = f"The {phrases.measure}{phrases.held}{when} at each level of {name}, against {level_name(name, base)}."
    if len(chosen) < total:
        caption += f" Of {total:,} comparisons, the {len(chosen)} lowest and highest are shown."
    return Shown(shown, caption + footnotes(phrases, total, test), "comparisons")


def means_shown(means: pd.DataFrame, keys: Sequence[str], measure: str, file: str) -> Shown:
    columns = pd.DataFrame({name: list(map(value_of, means[name])) for name in keys}, range(len(means)))
    columns.insert(len(keys), "Mean (95% interval)", list(map(estimated, means.itertuples())))
    return Shown(columns, f"The {measure}.", file, len(keys))


def _ends(size: int, most: int) -> list[int]:
    return [*range(most // 2), *range(size - most + most // 2, size)]
