"""How invgym compiles with numba: cached on disk where it can be, in memory where it cannot."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def compile_cached(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    except RuntimeError:  # neither the install nor the home folder is writable
        return cast(Function, numba.njit(nogil=True, error_model="numpy", **options)(function))


def compiled(function: Function) -> Function:
    """Compile a loop that Python calls."""
    return compile_cached(function)


def kernel(function: Function) -> Function:
    """Let compiled loops call a plain function. It may not allocate, so it pays for no reference counts."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function))
