"""The mean count alone, where a formula has nothing to compare and the subjects share no times to sum over."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from zipbridge.analysis.answers.answer import Answer, Chart, Shown
from zipbridge.analysis.answers.charts import plain_course
from zipbridge.analysis.answers.phrases import measure
from zipbridge.analysis.answers.shown import means_shown
from zipbridge.analysis.wording import estimated
from zipbridge.model.answers.estimand import Estimated, Means


@dataclass(frozen=True, eq=False)
class Overall(Answer):
    @cached_property
    def found(self) -> Estimated:
        return self.estimate(Means((), self.fits.request.at, per=self.fits.question.per))

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.found.table

    @cached_property
    def means(self) -> pd.DataFrame:
        return self.table

    @property
    def estimated(self) -> dict[str, Estimated]:
        return {"means": self.found}

    def asked(self) -> str:
        return f"gives the {measure(self.fits)}"

    def findings(self) -> list[str]:
        return [f"The {measure(self.fits)} is {estimated(next(self.table.itertuples()), '95% interval ')}."]

    def shown(self) -> Shown:
        return means_shown(self.table, (), measure(self.fits), "means")

    def chart(self) -> Chart | None:
        return None if self.fits.panel.visits == "none" else plain_course(self.fits, None)
