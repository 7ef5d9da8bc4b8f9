"""The decorators for numba kernels: one set of options, a cache that cannot go stale, a first-run notice.

numba optimises a kernel again inside every kernel that calls it, so a long chain of calls is slow to compile.
The chain is cut by calling a large kernel through its `address`.

numba's private parts make this quicker to compile and to run. Where they are not as we tested them, its public
interface does the same work more slowly.
"""

import hashlib
import multiprocessing
import os
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic, overload
from platformdirs import user_cache_path

from zipbridge.progress import say

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "nogil": True}
_NEWEST_TESTED = (0, 68)  # pyproject.toml has the same bound, but an installer can be overruled
_PRIVATE_PARTS = (
    "caching:FunctionCache.load_overload",
    "caching:FunctionCache.save_overload",
    "caching:FunctionCache._impl_class._locator_classes",
    "callconv:CPUCallConv.call_function",
    "callconv:CPUCallConv.get_function_type",
    "callconv:CPUCallConv.return_status_propagate",
    "codegen:JITCodeLibrary.get_pointer_to_function",
    "cpu:CPUTargetOptions._nrt",
    "cpu:CPUTargetOptions.no_cfunc_wrapper",
    "cpu:CPUTargetOptions.no_cpython_wrapper",
    "funcdesc:FunctionDescriptor.llvm_func_name",
)
_fingerprints: dict[str, str] = {}


def _private_parts_are_as_tested() -> bool:
    try:
        for name in _PRIVATE_PARTS:
            pkgutil.resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        return False
    return numba.version_info.short <= _NEWEST_TESTED


_USE_PRIVATE_PARTS = _private_parts_are_as_tested()


@cache
def _cache_root() -> Path:
    """The user's cache, which a read-only install can write; for a user who has none, a folder in the package."""
    chosen = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("zipbridge", appauthor=False))
    with suppress(OSError):
        chosen.mkdir(parents=True, exist_ok=True)
    return chosen if os.access(chosen, os.W_OK) else Path(__file__).parent / "__pycache__"


class _Locator:
    """Tells numba to keep a kernel under its sources' content, so that a moved or second copy of them finds it."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file  # numba names it in warnings
        self._line = function.__code__.co_firstlineno
        self._fingerprint = _fingerprint(function)

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(_cache_root() / self._fingerprint)

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._fingerprint

    def get_disambiguator(self) -> str:
        return str(self._line)


if _USE_PRIVATE_PARTS:
    from numba.core.caching import FunctionCache

    class _Storage(FunctionCache._impl_class):  # noqa: SLF001
        _locator_classes = (_Locator,)

    class _Cache(FunctionCache):
        """A cache that is damaged, or cannot be written, only costs a compilation."""

        _impl_class = _Storage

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


def _public_kernel(function: Callable[..., Any], inline: bool) -> Any:
    chosen = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_root() / _fingerprint(function))
    try:
        return numba.njit(**_OPTIONS, forceinline=inline, cache=True)(function)
    except RuntimeError:  # no folder is writable: compile in each process
        return numba.njit(**_OPTIONS, forceinline=inline)(function)
    finally:
        numba.config.CACHE_DIR = chosen


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the result for later runs."""
    if not _USE_PRIVATE_PARTS:
        return cast(Function, _public_kernel(function, inline=options.get("forceinline", False)))
    compiled = numba.njit(**_OPTIONS, no_cfunc_wrapper=True, **options)(function)
    compiled._cache = _Cache(function)  # noqa: SLF001 (numba has no other way to choose the class)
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


@cache  # a callback's code is freed with it
def _callback(function: Any, signature: Any) -> Any:
    return numba.cfunc(signature, error_model=_OPTIONS["error_model"], fastmath=_OPTIONS["fastmath"])(function.py_func)


def address(function: Any, signature: Any) -> int:
    """Compile a kernel, and say where it is. The number holds in this process only."""
    if not _USE_PRIVATE_PARTS:
        return int(_callback(function, signature).address)
    function.compile(signature)
    compiled = function.overloads[signature.args]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _jump_to_kernel(context: Any, builder: Any, signature: Any, where: Any, arguments: list[Any]) -> Any:
    convention, returned, kinds = context.call_conv, signature.return_type, signature.args
    target = builder.inttoptr(where, convention.get_function_type(returned, kinds).as_pointer())
    status, result = convention.call_function(builder, target, returned, kinds, arguments)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return result


def _jump_to_callback(context: Any, builder: Any, signature: Any, where: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(context.get_value_type(signature.return_type), [value.type for value in arguments])
    return builder.call(builder.inttoptr(where, kind.as_pointer()), arguments)


def caller(signature: Any) -> Callable[..., Any]:
    """``call(target, arguments)``. The target is an `address` with this signature, or in Python any function."""

    def call(target: Any, arguments: tuple[Any, ...]) -> Any:
        return target(*arguments)

    def jump(context: Any, builder: Any, types: Any, values: Any) -> Any:
        given = [
            context.cast(builder, builder.extract_value(values[1], place), types.args[1][place], kind)
            for place, kind in enumerate(signature.args)
        ]
        jump_to = _jump_to_kernel if _USE_PRIVATE_PARTS else _jump_to_callback
        return jump_to(context, builder, signature, values[0], given)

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
