"""The notes under a table of means or comparisons: how it was made, and why any entry is blank."""

from collections.abc import Sequence

import pandas as pd

from zipbridge.errors import listing, plural
from zipbridge.model.answers.evidence import Evidence
from zipbridge.model.answers.grid import ReferenceGrid


def method(evidence: Evidence) -> str:
    first = evidence.fits[0]
    errors = first.uncertainty.describe(first.specification.cluster)
    pooled = f"Pooled over {len(evidence.fits)} imputations, with" if len(evidence.fits) > 1 else "With"
    return f"{pooled} {errors}."


def has_thin_level(evidence: Evidence, columns: Sequence[str]) -> bool:
    """Whether a level of one of these factors has too few clusters to show their spread."""
    spec = evidence.fits[0].specification
    return any(evidence.has_thin_level(one for one in spec.coding.levels if one.columns == [name]) for name in columns)


def remarks(evidence: Evidence, grid: ReferenceGrid, table: pd.DataFrame, link: str) -> list[str]:
    notes = [method(evidence)]
    if unknown := int((~table["identified"]).sum()):
        notes.append(
            f"Not identified in {plural(unknown, 'row')}: the observed counts do not determine a mean there, "
            "as when the model needs a combination of levels that has none."
        )
    saturated = len(evidence.fits[0].uncertainty.full_leverage.clusters) > 0
    if saturated and (table["std_error"].isna() & table["identified"] & (table["estimate"] != 0)).any():
        notes.append("A mean that rests on a single cluster has no clustered error.")
    if has_thin_level(evidence, list(grid.levels)):
        notes.append(
            "Some levels have under three clusters, too few to show their spread. Do not rely on their intervals."
        )
    if grid.cells.weights.shape[1] > 1:
        scale = ", on the log scale" if grid.cells.on_logs else ""
        notes.append(f"Each mean is averaged over the values of {listing(grid.cells.values)} that go with it{scale}.")
    notes += [f"In each mean, {one}." for one in grid.followers]
    if unknown and link == "log":
        notes.append("A ratio also needs both means to be above 0; a difference does not.")
    if "p_value" not in table and (table["estimate"] == 0).any():
        notes.append("A mean of 0 comes from counts that are all 0, which give no upper limit.")
    return notes
