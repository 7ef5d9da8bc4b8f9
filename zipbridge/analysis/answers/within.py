"""A factor's levels compared within each level of others: those asked for, or those that it interacts with."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

from zipbridge.analysis import roles
from zipbridge.analysis.answers.answer import Chart, Shown
from zipbridge.analysis.answers.charts import levels_chart
from zipbridge.analysis.answers.compared import MOST_NAMED, Compared
from zipbridge.analysis.answers.levels import Levels
from zipbridge.analysis.answers.phrases import Row
from zipbridge.analysis.answers.shown import comparisons_shown, footnotes
from zipbridge.analysis.wording import capitalised, joined
from zipbridge.model.answers.estimand import Estimated

_MOST_GROUPS_NAMED = 5


@dataclass(frozen=True, eq=False)
class Within(Compared):
    @cached_property
    def interactions(self) -> dict[str, Estimated]:
        """With each column of `by` that the model lets the comparison change with."""
        modifiers = roles.modifiers(self.column, self.fits.modelled_formula)
        by = self.comparison.by
        return {
            name: self.interaction(name)
            for name in by
            if set(roles.columns_behind(name, self.fits.formula)) & set(modifiers)
        }

    @cached_property
    def average(self) -> Levels:
        by = self.comparison.by
        at = {
            name: values
            for name, values in self.comparison.at.items()
            if name not in by or name in self.fits.request.at
        }
        return Levels(self.fits, replace(self.comparison, by=(), at=at))

    @property
    def estimated(self) -> dict[str, Estimated]:
        found = super().estimated | {"averaged": self.average.found}
        return found | {f"interaction{place or ''}": one for place, one in enumerate(self.interactions.values())}

    def asked(self) -> str:
        return f"compares the {self.phrases.measure} by {self.column}, within each {joined(self.comparison.by)}"

    def findings(self) -> list[str]:
        return list(filter(None, [*self._effects(), *self._dependence(), self._averaged()]))

    def chart(self) -> Chart | None:
        *others, x = self.comparison.by
        groups = [*others, self.column]
        if len(self.means.drop_duplicates(groups)) > roles.MOST_GROUPS:
            return None
        return levels_chart(self.fits, self.means, x, groups, self.comparison.part)

    def _shown(self, most: int) -> Shown:
        phrases, by = self.phrases, self.comparison.by
        caption = f"Comparisons of the {phrases.measure}{phrases.held} by {self.column}, within each {joined(by)}."
        caption += footnotes(phrases, len(self.compared) // self.found.estimand.families, self.test, "none differs")
        return comparisons_shown(phrases, self.compared, by, caption, "comparisons", most)

    def _effects(self) -> list[str]:
        rows = self.rows(self.compared)
        groups = [list(own) for _, own in groupby(rows, self.where)]
        if len(groups) == len(rows):
            return [self.in_each_group(rows)]
        if len(groups) <= MOST_NAMED:
            return [self.clear_ones(own, f"{capitalised(self.where(own[0]))},") for own in groups]
        clear = sorted((row for row in rows if row.is_clear), key=lambda row: row.p_value)
        start = f"Of the {len(rows):,} comparisons within {joined(self.comparison.by)}, {len(clear):,} are clear."
        return [start, *(self.phrases.sentence(row, f"{capitalised(self.where(row))}, the") for row in clear[:1])]

    def in_each_group(self, rows: list[Row], at: str = "for") -> str:
        """One comparison in each group, the strongest first."""
        phrases = self.phrases
        known = [row for row in rows if not math.isnan(row.estimate)]
        if not known:
            return f"The observed {self.fits.noun}s give none of the comparisons within {joined(self.comparison.by)}."
        known.sort(key=lambda row: -abs(math.log(row.estimate) if phrases.is_relative else row.estimate))
        named = known if len(known) <= _MOST_GROUPS_NAMED else [*known[:MOST_NAMED], known[-1]]
        sizes = [
            f"{phrases.size(row)} {self.where(row)} " + phrases.figures(row, in_full=not place, more=self._gap(row))
            for place, row in enumerate(named)
        ]
        start = (
            f"{self.start} {phrases.subject}{phrases.held} {at} {rows[0].own}, against {rows[0].base}, {phrases.verb}"
        )
        sentence = f"{start} {joined(sizes)}."
        if len(named) < len(known):
            sentence += f" Those are the strongest and the weakest of {len(known):,}."
        if unclear := [self.where(row) for row in known if not row.is_clear]:
            places = "in any" if len(unclear) == len(known) else joined(unclear, 4)
            sentence += f" The difference is not clear {places}."
        if unknown := [self.where(row) for row in rows if math.isnan(row.estimate)]:
            sentence += f" The observed {self.fits.noun}s give no {phrases.scale} {joined(unknown, 4)}."
        return sentence

    def _gap(self, row: Row) -> str:
        sides = self.mean_of(row)
        return self.phrases.gap(*sides) if sides else ""

    def _dependence(self) -> list[str]:
        lines = [self.dependence(name, found) for name, found in self.interactions.items()]
        if same := [name for name in self.comparison.by if name not in self.interactions]:
            lines.append(
                f"The formula takes the effect of {self.column} to be alike at each {joined(same)}. To let it differ, "
                f"add {self.column}:{same[0]}."
            )
        return lines

    def _averaged(self) -> str:
        rows = self.average.rows(self.average.compared)
        if len(rows) > 1 or math.isnan(rows[0].estimate) or not self.interactions:
            return ""
        phrases, over = self.average.phrases, joined(self.comparison.by)
        size, figures = phrases.size(rows[0]), phrases.figures(rows[0], with_p=True)
        return f"Averaged over {over}, {phrases.it_is} {size} for {rows[0].own} than for {rows[0].base} {figures}."
