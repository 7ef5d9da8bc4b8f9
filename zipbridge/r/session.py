"""The embedded R session. Data cross as serialised R objects, so no conversion rule can change a type.

R runs one thing at a time, so every call holds a lock. zipbridge's functions live in an environment of their own,
which looks in R's stats and base packages before the user's workspace, and nothing is assigned outside it.
"""

import io
import logging
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import cache, partial
from typing import Any, NamedTuple

from zipbridge.errors import UnavailableError
from zipbridge.files.formats import rds
from zipbridge.r.installation import START_OPTIONS, installation, r_and_pscl, rpy2_problem
from zipbridge.r.scripts import EMBEDDED

_START = """function(files, libraries) {
  if (length(libraries)) .libPaths(libraries)
  own <- new.env(parent = asNamespace("stats"))
  for (file in files) sys.source(file, own)
  function(code, bytes, held) eval(parse(text = code), list(x = unserialize(bytes), held = held), own)
}"""
_lock = threading.RLock()


class _Session(NamedTuple):
    rinterface: Any
    evaluate: Any


def run(code: str, x: Any = None, held: Any = None) -> Any:
    """Evaluate R `code`, which sees zipbridge's R functions, the data `x`, and the R object `held`.

    Users' text belongs in `x`.
    """
    with _locked_session():
        answer = bytes(in_r(f"serialize(local({{{code}\n}}), NULL)", rds.to_bytes(x), held))
    return rds.from_bytes(answer)


def in_r(code: str, serialised: bytes, held: Any = None) -> Any:
    """As `run`, but `x` is already serialised, and the answer stays in R."""
    with _locked_session() as (rinterface, evaluate):
        return evaluate(code, rinterface.ByteSexpVector(serialised), rinterface.NULL if held is None else held)


def for_user(code: str, serialised: bytes) -> Any:
    """As `in_r`, but in rpy2's higher-level class, which prints as in R and has ``rx2``."""
    with _locked_session():
        from rpy2.robjects import default_converter

        with default_converter.context():
            return default_converter.rpy2py(in_r(code, serialised))


@contextmanager
def holding(value: Any) -> Iterator[Callable[..., Any]]:
    """Yields a `run` whose code sees `value` as `held`, so that a large value crosses once. Other threads wait."""
    with uncompiled():
        yield partial(run, held=in_r("x", rds.to_bytes(value)))


@contextmanager
def uncompiled() -> Iterator[None]:
    """For code that runs once and works on whole vectors: R would take longer to compile it than to run it."""
    with _locked_session():
        level = run("compiler::enableJIT(0)")
        try:
            yield
        finally:
            run("compiler::enableJIT(x)", level)


def start() -> dict[str, str]:
    """Start R if need be, insist on pscl, and return the version of each."""
    for component in r_and_pscl():
        if component.problem:
            raise UnavailableError(component.problem)
    with _locked_session():
        return {component.name: str(component.version) for component in r_and_pscl()}


@contextmanager
def _locked_session() -> Iterator[_Session]:
    with _lock:
        session = _session()
        with session.rinterface.openrlib.rlock, _quiet_console():  # rpy2's lock, which the user's own calls take
            yield session


@cache
def _session() -> _Session:
    found = installation()
    if found.r.problem:
        raise UnavailableError(found.r.problem)
    if found.registered_home:
        os.environ["R_HOME"] = found.registered_home  # so that rpy2 starts the same R
    shared_libraries = os.environ.get("LD_LIBRARY_PATH")
    logging.getLogger("rpy2").addHandler(logging.NullHandler())
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            from rpy2 import rinterface

            users_own = rinterface.embedded.isinitialized() or rinterface.embedded.is_r_externally_initialized()
            if not users_own:
                rinterface.embedded.set_initoptions(START_OPTIONS)
            with _quiet_console():
                rinterface.initr()
                files = list(map(str, EMBEDDED))
                arguments = map(rinterface.StrSexpVector, (files, [] if users_own else found.libraries))
                return _Session(rinterface, rinterface.evalr(_START, envir=rinterface.baseenv)(*arguments))
    except Exception as error:  # a mismatch surfaces as ImportError, OSError, AttributeError or cffi's own error
        absent = isinstance(error, ModuleNotFoundError) and (error.name or "").split(".")[0] == "rpy2"
        raise UnavailableError(rpy2_problem(None if absent else error)) from None
    finally:
        # rpy2 exports R's library path, under which a worker started later may load another Python's libpython.
        os.environ.pop("LD_LIBRARY_PATH", None)
        os.environ.update({} if shared_libraries is None else {"LD_LIBRARY_PATH": shared_libraries})


@contextmanager
def _quiet_console() -> Iterator[None]:
    from rpy2.rinterface_lib import callbacks

    writers = callbacks.consolewrite_print, callbacks.consolewrite_warnerror
    callbacks.consolewrite_print = callbacks.consolewrite_warnerror = lambda text: None
    try:
        yield
    finally:
        callbacks.consolewrite_print, callbacks.consolewrite_warnerror = writers
