"""Compiles the loops that run at every sample, with Numba.

A kernel is compiled when its module is imported, for the types in its annotations and no others,
so nothing can compile in a control step. Numba keeps the result beside the source, or in the
user's cache if that is read-only. It notices changes to one file only, so a kernel's helpers and
constants stay in its own file.

Returning an array costs more than the rest of a call, so the busiest kernels fill one instead.
"""

import sys
import typing
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

from .arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])

# Contiguous, writable arrays of float64.
Vector = Annotated[Array, 1]
Matrix = Annotated[Array, 2]
Array3 = Annotated[Array, 3]
Array4 = Annotated[Array, 4]

_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
# Division by zero gives NaN or infinity, as in NumPy, and both keep their meaning in every test.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


class _Notice(event.Listener):
    """Explains the wait of a first start."""

    given = False

    def on_start(self, _: Any) -> None:
        if not self.given:
            print("fce_dpc_ros: compiling for this computer; about 20 s", file=sys.stderr)
        self.given = True

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()


def kernel(function: Function) -> Function:
    """A loop that Python calls."""
    hints = typing.get_type_hints(function, include_extras=True)
    signature = tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere is writable, so every start compiles
        compiled = numba.njit(**_OPTIONS)(function)
    with event.install_listener("numba:compile", _NOTICE):
        try:
            compiled.compile(signature)
        except Exception:  # the cache is damaged, as after a power cut, or its disk is full
            compiled = _compiled_afresh(function, compiled, signature)
    compiled.disable_compile()
    return typing.cast(Function, compiled)


def helper(function: Function) -> Function:
    """A loop that kernels call. From Python it runs as it is written."""
    return typing.cast(Function, register_jitable(**_OPTIONS)(function))


@register_jitable(fastmath={"contract", "reassoc"})
def dot(a: Vector, b: Vector) -> float:
    """Over the length of `a`, summed in any order."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def add_scaled(total: Vector, factor: float, terms: Vector) -> None:
    """Over the length of `terms`."""
    for i in range(len(terms)):
        total[i] += factor * terms[i]


def _numba_type(hint: Any) -> Any:
    return _SCALARS.get(hint) or numba.types.Array(numba.float64, hint.__metadata__[0], "C")


def _compiled_afresh(function: Callable[..., Any], cached: Any, signature: Any) -> Any:
    try:
        cached.recompile()  # this empties its cache
        cached.compile(signature)
        return cached
    except OSError:
        return numba.njit(signature, **_OPTIONS)(function)
