"""Adaptive data-driven predictive control. Importing this package imports no ROS."""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import CheckpointError, DataError, DependencyError, FceError, ParameterError
from .moved import keep_released_paths

if TYPE_CHECKING:
    from .core.controller import Controller
    from .core.status import Status
    from .joints.arm import CorrectedArm
    from .joints.corrector import JointCorrector

__version__ = "0.6.0"
__all__ = [
    "CheckpointError",
    "Controller",
    "CorrectedArm",
    "DataError",
    "DependencyError",
    "FceError",
    "JointCorrector",
    "ParameterError",
    "Status",
]
_ON_FIRST_USE = {
    "Controller": ".core.controller",
    "CorrectedArm": ".joints.arm",
    "JointCorrector": ".joints.corrector",
    "Status": ".core.status",
}

keep_released_paths()


def __getattr__(name: str) -> Any:
    # NumPy loads late, so that the command line can limit its threads first.
    if name in _ON_FIRST_USE:
        return getattr(importlib.import_module(_ON_FIRST_USE[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
