"""Saving and restoring the parts of a controller, by the names of their attributes."""

from typing import Any, ClassVar

import numpy as np

from ..arrays import State


class Stateful:
    """`SAVED` names all that changes: numbers, text, arrays, tables, other such parts, or lists."""

    SAVED: ClassVar[tuple[str, ...]] = ()

    def state(self) -> State:
        return {name.lstrip("_"): _exported(getattr(self, name)) for name in self.SAVED}

    def restore(self, state: State) -> None:
        for name in self.SAVED:
            setattr(self, name, _restored(getattr(self, name), state[name.lstrip("_")]))


def _exported(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.state()
    if isinstance(value, list):
        return [_exported(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {field: value[field].astype(float) for field in value.dtype.names}
    if isinstance(value, np.ndarray):
        return value.copy()
    return value.item() if isinstance(value, np.generic) else value


def _restored(fresh: Any, saved: Any) -> Any:
    if isinstance(fresh, Stateful):
        fresh.restore(saved)
        return fresh
    if isinstance(fresh, list) and fresh and isinstance(fresh[0], Stateful):
        return [_restored(*pair) for pair in zip(fresh, saved, strict=True)]
    if isinstance(fresh, np.ndarray) and fresh.dtype.names:
        for field in fresh.dtype.names:
            fresh[field] = _restored(fresh[field], saved[field])
        return fresh
    if isinstance(fresh, np.ndarray):
        if saved.shape[-1:] != fresh.shape[-1:]:
            raise ValueError(f"an array has shape {saved.shape}, not {fresh.shape}")
        return saved.astype(fresh.dtype)
    return _exported(saved)


def completed(saved: State, fresh: State) -> State:
    """`saved`, with whatever it lacks taken from `fresh`."""
    return fresh | {
        name: completed(value, fresh[name]) if isinstance(fresh.get(name), dict) else value
        for name, value in saved.items()
    }
