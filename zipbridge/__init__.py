"""Fit and impute zero-inflated count panels, checked against R's pscl.

The names in ``__all__`` are the public interface; the modules behind them are not.
Each loads on first use, so importing zipbridge starts neither R nor a compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from zipbridge.errors import DataError, DataWarning, UnavailableError

if TYPE_CHECKING:
    from zipbridge import datasets
    from zipbridge.analysis.analyse import analyse
    from zipbridge.analysis.analyse import analyse as analyze
    from zipbridge.analysis.multiple_impute import multiple_impute
    from zipbridge.files.read import read_table
    from zipbridge.imputation.impute import impute
    from zipbridge.model.fit import fit
    from zipbridge.panel.build import make_panel
    from zipbridge.panel.visits import time_since_last
    from zipbridge.r.export import export
    from zipbridge.r.to_r import to_r
    from zipbridge.r.validate import validate
    from zipbridge.report import plots
    from zipbridge.report.document import Report
    from zipbridge.report.write import write_report
    from zipbridge.studies.panels import simulate_panel
    from zipbridge.studies.repeated_loss import repeated_loss
    from zipbridge.studies.simulation import simulate

__version__ = "0.1.0"

__all__ = [
    "DataError",
    "DataWarning",
    "Report",
    "UnavailableError",
    "analyse",
    "analyze",
    "datasets",
    "export",
    "fit",
    "impute",
    "make_panel",
    "multiple_impute",
    "plots",
    "read_table",
    "repeated_loss",
    "simulate",
    "simulate_panel",
    "time_since_last",
    "to_r",
    "validate",
    "write_report",
]

_MODULES = {"datasets": "datasets", "plots": "report.plots"}
_FUNCTIONS = {
    "Report": "report.document",
    "analyse": "analysis.analyse",
    "export": "r.export",
    "fit": "model.fit",
    "impute": "imputation.impute",
    "make_panel": "panel.build",
    "multiple_impute": "analysis.multiple_impute",
    "read_table": "files.read",
    "repeated_loss": "studies.repeated_loss",
    "simulate": "studies.simulation",
    "simulate_panel": "studies.panels",
    "time_since_last": "panel.visits",
    "to_r": "r.to_r",
    "validate": "r.validate",
    "write_report": "report.write",
}
_SPELLINGS = {"analyze": "analyse"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        found = import_module(f"zipbridge.{_MODULES[name]}")
    elif name in _SPELLINGS:
        found = __getattr__(_SPELLINGS[name])
    elif name in _FUNCTIONS:
        found = getattr(import_module(f"zipbridge.{_FUNCTIONS[name]}"), name)
    else:
        raise AttributeError(f"module 'zipbridge' has no attribute {name!r}")
    globals()[name] = found
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
