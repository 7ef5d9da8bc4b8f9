"""Which files of R code make up each script of an export, and what the embedded R loads."""

from pathlib import Path

from zipbridge.resources import R_CODE, R_PACKAGE

_METHODS = ("clustered.R", "methods.R")
_ESTIMATORS = ("random.R", "mixed.R", "bounded.R", "gee.R")
_STEPS = ("step_fits.R", "check_steps.R")
_ANALYSIS = ("analysis.R", "means.R", "pooling.R", "totals.R")
# Each of an export's scripts can be copied away and sourced alone, save that check.R needs zipbridge.R.
EXPORTED = {
    "reproduce.R": ["reproduce.R"],
    "zipbridge.R": ["zipbridge.R", "rows.R"],
    "check.R": ["check.R", "peers.R", "likelihood.R", "errors.R", *_ESTIMATORS, *_STEPS, *_ANALYSIS],
    "pool_zeroinfl.R": ["pool_zeroinfl.R", *_METHODS, "rows.R", "likelihood.R", "errors.R", "register.R"],
}


def _path(name: str) -> Path:
    """What the R package needs too is kept there."""
    return R_CODE / name if (R_CODE / name).is_file() else R_PACKAGE / "R" / name


EMBEDDED = [
    _path(name) for name in (*EXPORTED["zipbridge.R"], *EXPORTED["check.R"], "fit_r.R", *_METHODS, "register.R")
]


def exported(name: str) -> str:
    text = "\n".join(_path(part).read_text("utf-8") for part in EXPORTED[name])
    return text + "\nzb_register_methods()\n" if "register.R" in EXPORTED[name] else text
