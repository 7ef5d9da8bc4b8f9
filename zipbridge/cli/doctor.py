"""The command doctor."""

import platform
from typing import Annotated

from typer import Exit, Option

import zipbridge
from zipbridge.resources import R_PACKAGE


def doctor(
    r_package: Annotated[
        bool, Option("--r-package", help="Only print the folder of the R package, for install.packages.")
    ] = False,
) -> None:
    """Report on R, pscl, rpy2 and the PDF engine, with the command that mends each."""
    if r_package:
        print(R_PACKAGE)
        return
    from zipbridge.r.installation import r_and_pscl, rpy2
    from zipbridge.report.pdf import engine

    print(f"zipbridge {zipbridge.__version__} on Python {platform.python_version()}")
    components = [*r_and_pscl(), rpy2(), engine()]
    for name, version, problem in components:
        print(f"{name:<11}{version or '-':<9}{'ok' if problem is None else 'UNAVAILABLE. ' + problem}")
    if any(component.problem for component in components):
        print("Only validation, to_r and fit_r need R and rpy2, and only PDF reports need the PDF engine.")
        raise Exit(3)
