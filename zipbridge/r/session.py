"""The embedded R session. Data cross as serialised R objects, so no conversion rule can change a type."""

import io
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from typing import Any

from zipbridge.errors import UnavailableError
from zipbridge.files.formats import rds
from zipbridge.r.installation import r_and_pscl, rpy2_problem
from zipbridge.resources import R_CODE

_START = """function(folder) {
  own <- list2env(list(record = NULL), parent = asNamespace("stats"))
  for (file in c("zipbridge.R", "check.R")) sys.source(file.path(folder, file), own)
  function(code, bytes) serialize(eval(parse(text = code), list(x = unserialize(bytes)), own), NULL)
}"""


def run(code: str, x: Any = None) -> Any:
    """Evaluate R `code`, which sees the data `x` and zipbridge's R functions. Users' text belongs in `x`."""
    rinterface, evaluate = _session()
    with _quiet_console():
        answer = evaluate(code, rinterface.ByteSexpVector(rds.to_bytes(x)))
    return rds.from_bytes(bytes(answer))


def start() -> dict[str, str]:
    """Start R if need be, and return its version and pscl's."""
    _session()
    return {component.name: str(component.version) for component in r_and_pscl()}


@cache
def _session() -> tuple[Any, Any]:
    for component in r_and_pscl():
        if component.problem:
            raise UnavailableError(component.problem)
    libraries = os.environ.get("LD_LIBRARY_PATH")
    logging.getLogger("rpy2").addHandler(logging.NullHandler())
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            from rpy2 import rinterface

            with _quiet_console():
                rinterface.initr()
                return rinterface, rinterface.evalr(_START)(str(R_CODE))
    except Exception as error:  # a mismatch surfaces as ImportError, OSError, AttributeError or cffi's own error
        absent = isinstance(error, ModuleNotFoundError) and (error.name or "").split(".")[0] == "rpy2"
        raise UnavailableError(rpy2_problem(None if absent else error)) from None
    finally:
        # rpy2 exports R's library path, under which a worker started later may load another Python's libpython.
        os.environ.pop("LD_LIBRARY_PATH", None)
        os.environ.update({} if libraries is None else {"LD_LIBRARY_PATH": libraries})


@contextmanager
def _quiet_console() -> Iterator[None]:
    from rpy2.rinterface_lib import callbacks

    writers = callbacks.consolewrite_print, callbacks.consolewrite_warnerror
    callbacks.consolewrite_print = callbacks.consolewrite_warnerror = lambda text: None
    try:
        yield
    finally:
        callbacks.consolewrite_print, callbacks.consolewrite_warnerror = writers
