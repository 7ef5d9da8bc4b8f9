"""SciPy's special functions for use inside kernels, through its C interface. Call each with a last argument of 0."""

from typing import Any

import llvmlite.binding
from numba import types
from numba.extending import get_cython_function_address
from scipy.special import cython_special


def from_scipy(name: str, arguments: int) -> Any:
    """Linked by name and not by address, so that the kernels can be cached."""
    signature = f'"double ({"double, " * arguments}int'
    exported = cython_special.__pyx_capi__
    symbol = next(key for key in exported if key.endswith(name) and signature in repr(exported[key]))
    llvmlite.binding.add_symbol(f"zipbridge_{name}", get_cython_function_address(cython_special.__name__, symbol))
    return types.ExternalFunction(f"zipbridge_{name}", types.float64(*[types.float64] * arguments, types.intc))
