"""The sections that `zb.Report.show` knows. Each takes the page, and then results by their names.

A result with a default is optional. Stored notebooks call these names, so a section never loses its name or needs a
result that they do not add. Where they add no `study`, report/earlier.py makes one from its parts.
"""

from collections.abc import Callable

from zipbridge.report.sections import (
    answer,
    corn_example,
    corn_findings,
    corn_mixed,
    corn_results,
    corn_steps,
    corn_treatments,
    data,
    details,
    files,
    fills,
    methods,
    model,
    pooled,
    simulation,
    validation,
)

SECTIONS: dict[str, Callable[..., None]] = {
    "answer": answer.first_page,
    "details": details.in_full,
    "methods": methods.methods,
    "data": data.the_data,
    "model": model.the_model,
    "influence": model.extreme_subjects,
    "pooled": pooled.pooled_analysis,
    "sensitivity": pooled.if_not_at_random,
    "recovery": fills.hide_and_recover,
    "fills": fills.filled_tables,
    "validation": validation.summary,
    "checks": validation.checks,
    "files": files.reproduce,
    "workbook": files.workbook,
    "corn findings": corn_findings.findings,
    "corn data": corn_example.the_data,
    "corn fit": corn_results.full_fit,
    "corn mixed": corn_mixed.complete_data,
    "corn treatments": corn_treatments.compared,
    "corn example": corn_example.worked_example,
    "corn loss": corn_results.repeated_loss,
    "corn mixed loss": corn_mixed.over_losses,
    "corn joint": corn_example.blank_cells,
    "corn steps": corn_steps.compared,
    "corn differences": corn_results.differences,
    "study findings": simulation.findings,
    "study design": simulation.design,
    "study claims": simulation.the_claims,
    "study results": simulation.results,
}

# What the terminal shows when a slow step begins.
STEPS = {
    "comparisons": "Comparing",
    "tipping": "Seeking the tipping point",
    "sensitivity": "Trying other assumptions about what is missing",
    "joint": "Filling each gap once",
    "loss": "Hiding and recovering known values",
    "shuffled": "The same, on shuffled tables",
    "steps": "The same, with mixed and GEE steps",
    "mixed_loss": "The same, refitting the mixed model",
    "mixed_validation": "Validating the mixed model in R",
    "em_validation": "Validating the paper's algorithm in R",
}
