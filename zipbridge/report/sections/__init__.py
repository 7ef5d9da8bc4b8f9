"""The sections that `zb.Report.show` knows. Each takes the page, and then results by their names.

A result with a default is optional. Stored notebooks call these names with these results, so a section may gain
optional results, but never lose its name or need another.
"""

from collections.abc import Callable

from zipbridge.report.sections import common, corn_example, corn_results, own_data, simulation, validation

SECTIONS: dict[str, Callable[..., None]] = {
    "answer": own_data.findings,
    "data": own_data.the_data,
    "model": own_data.the_model,
    "recovery": own_data.hide_and_recover,
    "imputations": own_data.imputations,
    "pooled": common.pooled_analysis,
    "sensitivity": common.sensitivity,
    "influence": own_data.extreme_subjects,
    "validation": own_data.validation_section,
    "checks": validation.in_full,
    "files": common.reproduce,
    "corn findings": corn_results.findings,
    "corn data": corn_example.the_data,
    "corn fit": corn_results.full_fit,
    "corn example": corn_example.worked_example,
    "corn loss": corn_results.repeated_loss,
    "corn joint": corn_example.blank_cells,
    "corn differences": corn_results.differences,
    "study findings": simulation.findings,
    "study design": simulation.design,
    "study claims": simulation.the_claims,
    "study results": simulation.results,
}

# What the terminal shows when a slow step begins.
STEPS = {"loss": "Hiding and recovering counts", "validation": "Validating in R"}
