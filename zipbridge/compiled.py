"""The decorators for numba kernels: one set of options, a cache that cannot go stale, a first-run notice.

numba optimises a kernel again inside every kernel that calls it, so a long chain of calls is slow to compile.
The chain is cut by calling a large kernel through its `address`.
"""

import hashlib
import multiprocessing
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.extending import intrinsic, overload
from platformdirs import user_cache_path

from zipbridge.progress import say

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_fingerprints: dict[str, str] = {}


class _Cache(caching.FunctionCache):
    """A cache that is damaged, or cannot be written, only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling fails in many ways
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, EOFError):
            super().save_overload(signature, compiled)


def _fingerprint(function: Callable[..., Any]) -> str:
    """A hash of the function's file and of the files whose kernels it imports.

    numba watches only a kernel's own file, so it would keep stale copies of what the kernel calls.
    """
    sources = {getattr(value, "__module__", "") for value in function.__globals__.values()} - {function.__module__}
    imported = sorted(_fingerprints[name] for name in sources if name in _fingerprints)
    content = Path(function.__code__.co_filename).read_bytes() + Path(__file__).read_bytes()
    fingerprint = hashlib.sha256(content + "".join(imported).encode()).hexdigest()[:16]
    _fingerprints.setdefault(function.__module__, fingerprint)
    return fingerprint


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use and keep the result in the user's cache, which a read-only install can write."""
    compiled, chosen = numba.njit(**_OPTIONS, **options)(function), numba.config.CACHE_DIR
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("zipbridge", appauthor=False))
    numba.config.CACHE_DIR = str(root / _fingerprint(function))
    with suppress(RuntimeError):  # no folder is writable: compile in each process
        compiled._cache = _Cache(function)  # noqa: SLF001 (numba has no other way to choose the class)
    numba.config.CACHE_DIR = chosen
    return cast(Function, compiled)


def leaf(function: Function, **options: Any) -> Function:
    """A kernel that makes no array. It need not count references, which costs more than a small fit's arithmetic."""
    return kernel(function, _nrt=False, **options)


def inner(function: Function) -> Function:
    """A leaf that Python must not call. Its wrapper would take as long to compile as itself."""
    return leaf(function, no_cpython_wrapper=True)


def scalar(function: Function) -> Function:
    """Arithmetic on single values, pasted into its caller's loop so that the loop can vectorise."""
    return leaf(function, forceinline=True)


def specialise(function: Function, **parts: Any) -> Function:
    """A copy of a plain function in which the global names in `parts` stand for these kernels.

    Unlike a closure, the copy can be cached.
    """
    copy = FunctionType(function.__code__, function.__globals__ | parts, function.__name__)
    copy.__qualname__ = "_".join([function.__name__, *(part.__module__.split(".")[-1] for part in parts.values())])
    return cast(Function, copy)


def address(function: Any, signature: Any) -> int:
    """Compile a kernel, and say where it is. The number holds in this process only."""
    function.compile(signature)
    compiled = function.overloads[signature.args]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def caller(signature: Any) -> Callable[..., Any]:
    """``call(target, arguments)``. The target is an `address` with this signature, or in Python any function."""

    def call(target: Any, arguments: tuple[Any, ...]) -> Any:
        return target(*arguments)

    def jump(context: Any, builder: Any, types: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, signature.args
        target = builder.inttoptr(values[0], convention.get_function_type(signature.return_type, kinds).as_pointer())
        given = [
            context.cast(builder, builder.extract_value(values[1], place), types.args[1][place], kind)
            for place, kind in enumerate(kinds)
        ]
        status, result = convention.call_function(builder, target, signature.return_type, kinds, given)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    typed = intrinsic(lambda _, target, arguments: (signature.return_type(target, arguments), jump))
    overload(call, inline="always")(lambda target, arguments: lambda target, arguments: typed(target, arguments))
    return call


class _FirstRunNotice(event.Listener):
    """It hears every compilation in the process, the user's own included."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = getattr(getattr(compilation.data["dispatcher"], "py_func", None), "__module__", None)
        if str(module).startswith("zipbridge.") and not self.said and multiprocessing.parent_process() is None:
            self.said = True
            say("zipbridge is compiling its numerical code; later runs reuse it.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _FirstRunNotice())
