"""The errors that this package raises on purpose. Each message names the cause and the fix."""

import importlib
from types import ModuleType

_PIP_NAMES = {"pinocchio": "pin"}  # PyPI's `pinocchio` is another project.


class FceError(Exception):
    """Base of the family; the command line prints these without a traceback."""


class ParameterError(FceError, ValueError):
    """A parameter is unknown, of the wrong shape or out of range."""


class DataError(FceError, ValueError):
    """Signals or a recording cannot be used as given."""


class FieldError(FceError, ValueError):
    """A message type or field path does not exist."""


class AbsentError(FieldError):
    """The path is valid, but this one message lacks the element or the joint."""


class CheckpointError(FceError):
    """A checkpoint cannot be read, written or used with these parameters."""


class DescriptionError(FceError, ValueError):
    """A robot's description cannot be read, or does not fit the channels."""


class DependencyError(FceError, ImportError):
    """An optional package is needed for what was asked."""


class GuardError(FceError):
    """The guard has refused a command that this package made, and has sent a stop instead."""


class LatePlanError(FceError):
    """A timed plan was not sent, because its deadline had passed."""


def numba_advice() -> str:
    """That file has the versions which keep the NumPy that ROS is built against."""
    return "in this package's source folder, run: python3 -m pip install -r requirements/pip.txt"


def require(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it, or why it does not load."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        install = f"python3 -m pip install {_requirement(package)}"
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if missing and f"{module}.".startswith(f"{missing}."):
            name = _PIP_NAMES.get(package, package)
            raise DependencyError(f"{purpose} needs the package '{name}': {install}") from error
        raise DependencyError(
            f"{purpose} needs '{package}', which is installed but does not load: {error}. "
            f"Get a version that suits NumPy {_numpy_version()}: {install} --upgrade"
        ) from error


def _numpy_version() -> str:
    return str(importlib.import_module("numpy").__version__)


def _requirement(package: str) -> str:
    """As it is typed after `pip install`."""
    if package == "pyarrow" and _numpy_version().startswith("1."):
        return "'pyarrow<26'"  # Later ones need NumPy 2, but do not tell pip so.
    return _PIP_NAMES.get(package, package)
