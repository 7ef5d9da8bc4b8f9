"""Prints a report's HTML with WeasyPrint."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from zipbridge.errors import Component, pip_install

_NAME = "WeasyPrint"


def engine() -> Component:
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):  # it prints a banner on failure
            import weasyprint
    except ImportError:
        return Component(_NAME, None, f"The PDF engine is not installed. Install it with: {pip_install('weasyprint')}")
    except (OSError, AttributeError):  # a library that is absent, or too old to have a function
        problem = (
            "The PDF engine, WeasyPrint, cannot load its system library Pango. On Debian and Ubuntu: "
            "sudo apt-get install libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0; on macOS: brew install pango; "
            "on Windows, in MSYS2: pacman -S mingw-w64-x86_64-pango"
        )
        return Component(_NAME, None, problem)
    return Component(_NAME, weasyprint.__version__)


def write_pdf(html: str, path: Path) -> None:
    import weasyprint

    weasyprint.HTML(string=html).write_pdf(path)
