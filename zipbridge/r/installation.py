"""Finds R, pscl and rpy2 without starting R in this process, and says what mends each."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from itertools import product
from pathlib import Path
from typing import NamedTuple

from zipbridge.errors import Component, command_line, pip_install

_FIRST_R_FOR_NEWEST_RPY2 = (4, 5)
_LEGACY_RPY2 = ("rpy2==3.6.5", "rpy2-rinterface==3.6.5", "rpy2-robjects==3.6.4")
# Asked after the user's profile has run, which may print, set library paths, or mask any function.
_QUESTION = (
    'base::evalq(envir = base::baseenv(), writeLines(useBytes = TRUE, c("", "@answer", as.character(getRversion()), '
    'if (requireNamespace("pscl", quietly = TRUE)) getNamespaceVersion("pscl") else "", '
    'enc2utf8(.libPaths()), "@end")))'
)
_ROOMY_HEAP = ("--min-nsize=3M", "--min-vsize=128M")  # or R collects garbage many times while it loads its packages
START_OPTIONS = ("rpy2", "--quiet", "--no-save", "--no-restore", "--no-init-file", *_ROOMY_HEAP)


class Installation(NamedTuple):
    """What the user's own Rscript says of itself."""

    r: Component
    pscl: Component
    libraries: list[str]
    registered_home: str | None = None  # if only Windows' registry knew of it


@cache
def installation() -> Installation:
    home = os.environ.get("R_HOME")
    registered = None if home or shutil.which("Rscript") else _home_in_registry()
    chosen = home or registered
    # Rscript overlooks a wrong R_HOME, but an embedded R ends the whole process over it.
    at_home = not home or (Path(home) / "library" / "base" / "R" / "base").is_file()
    answer = _ask(shutil.which("Rscript", path=str(Path(chosen) / "bin") if chosen else None)) if at_home else []
    if not answer:
        no_r = (
            f"The environment variable R_HOME is {home}, where there is no working R. "
            "Unset it, or set it to what 'R RHOME' prints once it is unset."
            if home
            else "R was not found. Install it from https://cran.r-project.org, "
            "or on Debian and Ubuntu: sudo apt-get install r-base-core r-base-dev r-cran-pscl"
        )
        return Installation(Component("R", None, no_r), Component("pscl", None, _untried("pscl")), [])
    version, pscl, *libraries = answer
    no_pscl = missing_package("pscl")
    found = Component("R", version), Component("pscl", pscl or None, None if pscl else no_pscl)
    return Installation(*found, libraries, registered)


def _home_in_registry() -> str | None:
    """R's installer for Windows leaves the path alone, and records the folder here (R for Windows FAQ)."""
    if sys.platform != "win32":
        return None
    import winreg

    for root, name in product((winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE), ("R", "R64")):
        with suppress(OSError), winreg.OpenKey(root, rf"Software\R-core\{name}") as key:
            home = str(winreg.QueryValueEx(key, "InstallPath")[0])
            if (Path(home) / "bin").is_dir():  # a deleted R leaves its entry behind
                return home
    return None


def r_and_pscl() -> tuple[Component, Component]:
    return installation().r, installation().pscl


def missing_package(name: str) -> str:
    command = command_line(["Rscript", "-e", f"install.packages('{name}', repos = 'https://cloud.r-project.org')"])
    return (
        f"The R package {name} is not installed. Install it with: {command}, "
        f"or on Debian and Ubuntu: sudo apt-get install r-cran-{name.lower()}"
    )


def _ask(rscript: str | None) -> list[str]:
    if rscript is None:
        return []
    try:
        run = subprocess.run([rscript, "-e", _QUESTION], capture_output=True, timeout=60, check=True)
        lines = run.stdout.decode("utf-8", "replace").splitlines()
        return lines[lines.index("@answer") + 1 : lines.index("@end")]
    except (OSError, subprocess.SubprocessError, ValueError):
        return []


def _untried(name: str) -> str:
    return f"{name} cannot be tried until R is found."


def rpy2_extra() -> str:
    """The extra whose rpy2 suits the installed R."""
    version = r_and_pscl()[0].version
    legacy = version is not None and tuple(map(int, version.split(".")[:2])) < _FIRST_R_FOR_NEWEST_RPY2
    return "r-legacy" if legacy else "r"


def rpy2_problem(error: BaseException | str | None) -> str:
    """The message for an rpy2 that is absent (None) or does not load."""
    extra, version = rpy2_extra(), r_and_pscl()[0].version
    command = pip_install(*_LEGACY_RPY2) if extra == "r-legacy" else pip_install("--upgrade", "rpy2")
    cause = "is not installed"
    if error is not None:
        cause = (
            f"does not work with R {version} "
            f"({(str(error).strip() or 'no message').splitlines()[-1].rsplit('.so: ')[-1]})"
        )
    return f"rpy2 {cause}. Install the one that suits this R (zipbridge's extra '{extra}'): {command}"


def rpy2() -> Component:
    """Tried in another process, which a broken rpy2 may crash."""
    try:
        version = metadata.version("rpy2")
    except metadata.PackageNotFoundError:
        return Component("rpy2", None, rpy2_problem(None))
    if r_and_pscl()[0].version is None:
        return Component("rpy2", version, _untried("rpy2"))
    trial = f"import rpy2.rinterface as r; r.embedded.set_initoptions({START_OPTIONS}); r.initr(); r.evalr('1')"
    run = subprocess.run([sys.executable, "-c", trial], capture_output=True, text=True, check=False)
    return Component("rpy2", version, rpy2_problem(run.stderr) if run.returncode else None)
