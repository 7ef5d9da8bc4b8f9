"""An analysis lists what its reader should know, so its steps need not also warn of it."""

import warnings
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from zipbridge.errors import DataWarning

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def quietly(step: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(step)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return step(*arguments, **options)

    return call
