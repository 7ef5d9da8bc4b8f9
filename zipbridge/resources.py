"""Finds data/, reports/, templates/ and r-package/, in a checkout and in an installed wheel alike."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

DATA = _ROOT / "data"
REPORTS = _ROOT / "reports"
TEMPLATES = _ROOT / "templates"
R_PACKAGE = _ROOT / "r-package"
R_CODE = _PACKAGE / "r" / "code"
