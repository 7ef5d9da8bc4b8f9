"""The command line's entry point, and its exit statuses. Commands import the statistics only when they run."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

import zipbridge
from zipbridge.cli import analyse, doctor, fit, impute, in_r, reports
from zipbridge.cli.options import grouped
from zipbridge.errors import DataError, DataWarning, UnavailableError
from zipbridge.progress import say

# Python's 700 has it search the libraries' long-lived objects for garbage again and again.
OBJECTS_BETWEEN_COLLECTIONS = 1_000_000

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    analyse.analyse,
    reports.report,
    impute.impute,
    fit.fit,
    in_r.validate,
    in_r.export,
    reports.simulate,
    doctor.doctor,
):
    app.command()(grouped(command))
app.command("analyze", hidden=True)(grouped(analyse.analyse))


def _version(wanted: bool) -> None:
    if wanted:
        print(f"zipbridge {zipbridge.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_version)] = False,
) -> None:
    """Fit and impute zero-inflated count panels, checked against R's pscl. Try: zipbridge report corn

    Exit status: 0 done, 1 validation disagreed or a report's section failed,
    2 bad input or usage, 3 a needed component is unavailable.
    """


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    atexit.register(gc.freeze)  # or Python would search them all once more as it exits
    usual = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    words = sys.argv[1:] if arguments is None else arguments
    if any(word.startswith("'") and not word.endswith("'") for word in words):
        say("Note: the shell has split a text in single quotes. On Windows, put double quotes around the formula.")
    try:
        with warnings.catch_warnings(), _collecting_seldom():
            warnings.simplefilter("ignore", DataWarning)  # each is also among its result's notes, which are shown
            app(arguments, prog_name="zipbridge")
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (DataError, UnavailableError) as error:
        say(f"Error: {error}")
        sys.exit(2 if isinstance(error, DataError) else 3)
    except OSError as error:
        say(f"Error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}.")
        sys.exit(2)
    except MemoryError:
        say("Error: there is not enough memory for this table and model. Use fewer terms or imputations.")
        sys.exit(2)
