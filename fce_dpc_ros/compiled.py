"""Compiles the loops that run at every sample, with Numba.

A kernel is compiled when its module is imported, for the types in its annotations and no others,
so nothing can compile in a control step. Numba keeps the result beside the source, or in the
user's cache if that is read-only.

An argument is a number, an array, a `records.Table`, or a `NamedTuple` of those. Returning an array
costs more than the rest of a call, so the busiest kernels fill one instead.
"""

import contextlib
import hashlib
import sys
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from .arrays import Array, Indices, Mask
from .errors import DependencyError, numba_advice
from .records import Table, dtype_of

try:
    import numba
    from numba.core import event
    from numba.extending import register_jitable
except Exception as error:  # Beside the wrong NumPy or coverage, its import raises all kinds.
    raise DependencyError(
        f"Numba cannot be imported ({' '.join(str(error).split())}); {numba_advice()}"
    ) from error

Function = TypeVar("Function", bound=Callable[..., Any])

# Contiguous, writable arrays of float64.
Vector = Annotated[Array, 1]
Matrix = Annotated[Array, 2]
Array3 = Annotated[Array, 3]
Array4 = Annotated[Array, 4]
# The same, of other types.
Flags = Annotated[Mask, 1, bool]
IntegerVector = Annotated[Indices, 1, int]
IntegerMatrix = Annotated[Indices, 2, int]

_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
# Division by zero gives NaN or infinity, as in NumPy, and both keep their meaning in every test.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def _digest_of_sources() -> str:
    """Of every file from which a kernel can take a constant or a helper."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for pattern in ("arrays.py", "compiled.py", "records.py", "settings/*.py", "core/**/*.py"):
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_DIGEST = _digest_of_sources()


class _Notice(event.Listener):
    """Explains the wait of a first start."""

    given = False

    def on_start(self, _: Any) -> None:
        if not self.given:
            print("fce_dpc_ros: compiling for this computer; up to a minute", file=sys.stderr)
        self.given = True

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()


def kernel(function: Function) -> Function:
    """A loop that Python calls."""
    compiled = deferred(function)
    compile_now(compiled)
    return compiled


def deferred(function: Function) -> Function:
    """A kernel of some laws only. Each of them calls `compile_now` as it is imported."""
    # Numba watches only a kernel's own file, but it names the cached code after the kernel.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return typing.cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere is writable, so every start compiles
        return typing.cast(Function, numba.njit(**_OPTIONS)(function))


def compile_now(*kernels: Any) -> None:
    for each in kernels:
        signature = _numba_types(each.py_func)
        if signature not in each.signatures:
            with event.install_listener("numba:compile", _NOTICE):
                _compile(each, signature)
        each.disable_compile()
        if each.stats.cache_misses and each.stats.cache_path:
            _remove_outdated(Path(each.stats.cache_path), each.py_func)


@register_jitable
def clamp(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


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


def _remove_outdated(cache: Path, function: Callable[..., Any]) -> None:
    name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
    for path in cache.glob(f"{name}_{'[0-9a-f]' * len(_DIGEST)}-*.nb[ci]"):
        if _DIGEST not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


def _numba_types(annotated: Any) -> tuple[Any, ...]:
    """Of a function's arguments, or of a named tuple's fields."""
    hints = typing.get_type_hints(annotated, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if typing.get_origin(hint) is Table:
        (record,) = typing.get_args(hint)
        return numba.types.Array(numba.from_dtype(dtype_of(record)), 1, "C")
    if typing.get_origin(hint) is Annotated:
        dimensions, *element = hint.__metadata__
        return numba.types.Array(_SCALARS[element[0] if element else float], dimensions, "C")
    return numba.types.BaseTuple.from_types(_numba_types(hint), hint)


def _compile(kernel: Any, signature: Any) -> None:
    try:
        kernel.compile(signature)
    except Exception:  # the cache is damaged, as after a power cut, or its disk is full
        try:
            kernel.recompile()  # this empties its cache
            kernel.compile(signature)
        except OSError:
            kernel._cache.disable()
            kernel.compile(signature)
