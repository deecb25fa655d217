"""What the two launch files share."""

import difflib
import inspect
import os
from collections.abc import Callable, Collection, Sequence
from typing import Any

from launch.actions import IncludeLaunchDescription, OpaqueFunction
from launch.logging import get_logger
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from ..errors import FceError, ParameterError
from .process import LAUNCHER_VARIABLE


def launcher_environment() -> dict[str, str]:
    """Makes a node end when this process does, even if it is killed."""
    return {LAUNCHER_VARIABLE: str(os.getpid())}


def fail_with(*otherwise: Any, always: Sequence[Any] = ()) -> Callable[[Any, Any], Sequence[Any]]:
    """For a node's `on_exit`. Launch itself exits with 0 whatever its processes do."""

    def on_exit(event: Any, context: Any) -> Sequence[Any]:
        if event.returncode and not context.is_shutdown:
            raise FceError(f"{event.process_name} ended with exit code {event.returncode}")
        return always if context.is_shutdown else (*always, *otherwise)

    return on_exit


def scoped(names: Collection[str], make: Callable[[dict[str, str]], list[Any]]) -> Any:
    """An action that gives `make` the launch arguments, and then puts the includer's own back.

    Launch keeps an include's arguments in its parent's scope, where the next include would find
    them, and tells a file nothing of who includes it. But it builds the file's description inside
    the including action, just before those arguments are set. Call this from there.
    """
    given, before = _inclusion()

    def run(context: Any) -> list[Any]:
        for name in set(given) - set(names):
            if near := difflib.get_close_matches(name, names, 1, 0.75):
                raise ParameterError(f"{name}: no such launch argument; did you mean '{near[0]}'?")
            get_logger("fce_dpc_ros").warning(
                f"{name}: no such launch argument, so it is ignored; allowed: {', '.join(names)}"
            )
        settings = context.launch_configurations
        arguments = {name: settings[name] for name in names}
        if before is not None:
            for name in names:
                del settings[name]
            settings.update({name: before[name] for name in names if name in before})
        return make(arguments)

    return OpaqueFunction(function=run)


def _inclusion() -> tuple[list[str], dict[str, str] | None]:
    """The names of the arguments that the includer gives, and the settings before them."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        action, context = frame.f_locals.get("self"), frame.f_locals.get("context")
        if isinstance(action, IncludeLaunchDescription) and context is not None:
            names = (
                normalize_to_list_of_substitutions(name) for name, _ in action.launch_arguments
            )
            given = [perform_substitutions(context, name) for name in names]
            return given, dict(context.launch_configurations)
    return [], None
