"""Several columns compared at once, on one page."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from zipbridge.analysis.answers.answer import Answer, Chart, Shown
from zipbridge.analysis.answers.compared import Compared
from zipbridge.analysis.answers.shown import FIRST_PAGE_ROWS, comparisons_shown
from zipbridge.analysis.wording import joined, level_name
from zipbridge.model.answers.estimand import Comparison, Estimated

_MOST_CURVES = 3


@dataclass(frozen=True, eq=False)
class Several(Answer):
    parts: Sequence[Compared]

    @cached_property
    def table(self) -> pd.DataFrame:
        return stacked({self._name(part): part.table for part in self.parts})

    @cached_property
    def means(self) -> pd.DataFrame:
        return stacked({self._name(part): part.means for part in self.parts}, first=[one.column for one in self.parts])

    @property
    def estimated(self) -> dict[str, Estimated]:
        return {
            f"{name}_{place}": found
            for place, part in enumerate(self.parts, 1)
            for name, found in part.estimated.items()
        }

    @property
    def first_comparison(self) -> Comparison:
        return self.parts[0].comparison

    @property
    def headlines(self) -> Sequence[Comparison]:
        return [comparison for part in self.parts for comparison in part.headlines]

    def asked(self) -> str:
        return f"asks how the {self.parts[0].phrases.measure} changes with {joined(map(self._name, self.parts))}"

    def findings(self) -> list[str]:
        """What two columns have in common is said once, after both."""
        lines = [line for part in self.parts for line in part.findings()]
        return list(reversed(dict.fromkeys(reversed(lines))))

    def shown(self) -> Shown:
        tables, caption = [], f"Comparisons of the {self.parts[0].phrases.measure}, all else as it is."
        for part in self.parts:
            table = comparisons_shown(part.phrases, part.compared, (), "", "", len(part.compared)).table
            by = part.comparison.by
            groups = [", ".join(map(level_name, by, row)) for row in part.compared[list(by)].to_numpy(object)]
            table.insert(0, "Column", self._name(part))
            table.insert(1, "Within", groups)
            tables.append(table)
            if part.test is not None and part.test.df > 1:
                caption += f" Joint test of {self._name(part)}: {part.test}."
        table = pd.concat(tables, ignore_index=True)
        if len(table) > FIRST_PAGE_ROWS:
            caption += f" The first {FIRST_PAGE_ROWS} of {len(table):,} rows."
        table = table if table["Within"].any() else table.drop(columns="Within")
        return Shown(table.head(FIRST_PAGE_ROWS), caption, "answer", table.columns.get_loc("Compared") + 1)

    def details(self) -> list[Shown]:
        return [
            shown._replace(file=f"{shown.file}_{place}")
            for place, part in enumerate(self.parts, 1)
            for shown in (part.shown(), *part.details())
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"comparisons": self.table, "means": self.means} | super().tables()

    def chart(self) -> Chart | None:
        charts = [chart for part in self.parts if (chart := part.chart()) is not None]
        curves = [chart for chart in charts if chart.kind == "curve" and chart.group is None][:_MOST_CURVES]
        if len(curves) < 2:
            return next(iter(charts), None)
        panels = {name: table for chart in curves for name, table in chart.panels.items()}
        caption = f"The model's {curves[0].measure} along {joined(panels)}, all else as it is, with 95% intervals."
        return curves[0]._replace(panels=panels, caption=caption)

    @staticmethod
    def _name(part: Compared) -> str:
        return ":".join(part.comparison.columns)


def stacked(tables: dict[str, pd.DataFrame], first: Sequence[str] = ()) -> pd.DataFrame:
    """Under each other, with ``column`` for what is compared and ``level`` for its level."""
    parts, notes = [], list[str]()
    for place, (name, table) in enumerate(tables.items()):
        own = first[place] if first else table.columns[0]
        part = table.drop(columns=own)
        part.insert(0, "level", table[own].astype(object), allow_duplicates=True)
        part.insert(0, "column", name, allow_duplicates=True)
        part.attrs, notes = {}, [*notes, *table.attrs.get("notes", ())]
        parts.append(part)
    table = pd.concat(parts, ignore_index=True)
    numbers = list(parts[0].columns[parts[0].columns.get_loc("contrast" if "contrast" in table else "estimate") :])
    table = table[[*table.columns.drop(numbers), *numbers]]
    table.attrs["notes"] = list(dict.fromkeys(notes))
    return table
