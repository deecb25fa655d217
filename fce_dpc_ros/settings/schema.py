"""How one parameter is declared and checked. `parameters.py` holds the declarations."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import ParameterError

_KIND_NAMES = {bool: "true or false", int: "an integer", float: "a number", str: "text"}


@dataclass(frozen=True)
class Spec:
    """`length` is None for a scalar, else a count, "inputs", "outputs" or "any"."""

    kind: type
    default: Any
    description: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    above_low: bool = False
    choices: tuple[str, ...] = ()
    length: int | str | None = None
    unbounded: bool = False  # ±inf is allowed, to leave one channel without a limit
    live: bool = False  # may change while the controller runs
    paper: Any = None  # the default under `preset: paper`, where it differs

    @property
    def allowed(self) -> str:
        """The allowed values in words, for errors, ROS descriptors and the reference page."""
        words = " or ".join(self.choices) or _KIND_NAMES[self.kind]
        bounds = []
        if self.low > -math.inf:
            bounds.append(f"{'>' if self.above_low else '≥'} {self.low:.10g}")
        if self.high < math.inf:
            bounds.append(f"≤ {self.high:.10g}")
        if bounds:
            words += " " + " and ".join(bounds)
        if self.length in ("inputs", "outputs"):
            return f"{words} per {str(self.length)[:-1]}"
        if self.length is not None:
            count = "" if self.length == "any" else f" of {self.length}"
            return f"a list{count}, each {words}"
        return words

    def check(self, name: str, value: Any, channels: dict[str, int]) -> Any:
        """Return `value` as plain Python data, or raise naming the parameter."""
        if isinstance(value, np.ndarray):
            value = value.ravel().tolist() if value.ndim else value.item()
        if self.length is None:
            return self._check_scalar(name, value)
        count = channels.get(self.length) if isinstance(self.length, str) else self.length
        if isinstance(value, str) or not hasattr(value, "__len__"):
            value = [value] * (channels.get(str(self.length)) or 1)
        if count is not None and len(value) != count:
            raise ParameterError(f"{name}: has {len(value)} values, needs {count} ({self.allowed})")
        return tuple(self._check_scalar(name, item) for item in value)

    def _check_scalar(self, name: str, value: Any) -> Any:
        converted = self._convert(value)
        if isinstance(converted, str):
            valid = not self.choices or converted in self.choices
        else:
            valid = (
                converted is not None
                and self.low <= converted <= self.high
                and not (self.above_low and converted == self.low)
                and (self.unbounded or math.isfinite(converted))
            )
        if not valid:
            raise ParameterError(f"{name}: {value!r} is not allowed; give {self.allowed}")
        return converted

    def _convert(self, value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return bool(value) if self.kind is bool else None
        if self.kind is str:
            return value if isinstance(value, str) else None
        if self.kind is float and isinstance(value, Real | str):
            try:
                return float(value)  # text too: YAML 1.1 reads 1e-4 as a string
            except (ValueError, OverflowError):
                return None
        whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        return int(value) if self.kind is int and whole else None


def declare(kind: type, default: Any, description: str, **details: Any) -> Any:
    """A dataclass field that carries its own specification."""
    return field(metadata={"spec": Spec(kind, default, description, **details)})
