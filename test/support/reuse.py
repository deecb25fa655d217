"""Runs a costly set-up once, and gives every test that asks for it a copy of its own."""

import functools
import io
import pickle
from types import FunctionType, ModuleType

import numpy as np


def reused(make):
    """`make` must depend on its arguments alone, and they must have a telling `repr`."""
    results = {}

    @functools.wraps(make)
    def copy_of_result(*arguments, **options):
        key = repr((arguments, sorted(options.items())))
        if key not in results:
            results[key] = Snapshot(make(*arguments, **options))
        return results[key].copy()

    return copy_of_result


class Snapshot:
    """Unlike `copy.deepcopy`, it keeps an array that is a view of another one such a view."""

    def __init__(self, value):
        file = io.BytesIO()
        pickler = _Pickler(file, pickle.HIGHEST_PROTOCOL)
        pickler.dump(value)
        self._data, self._shared = file.getvalue(), pickler.shared

    def copy(self):
        unpickler = pickle.Unpickler(io.BytesIO(self._data))
        unpickler.persistent_load = self._shared.__getitem__
        return unpickler.load()


def _view(base, kind, shape, dtype, offset, strides):
    return np.ndarray(shape, dtype, base, offset, strides).view(kind)


class _Pickler(pickle.Pickler):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.shared = []

    def persistent_id(self, value):
        """Modules and plain functions are shared. Pickle refuses a closure, which holds state."""
        is_plain_function = isinstance(value, FunctionType) and not value.__closure__
        if not (is_plain_function or isinstance(value, ModuleType)):
            return None
        self.shared.append(value)
        return len(self.shared) - 1

    def reducer_override(self, value):
        if not (isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray)):
            return NotImplemented
        offset = value.ctypes.data - value.base.ctypes.data
        return _view, (value.base, type(value), value.shape, value.dtype, offset, value.strides)
