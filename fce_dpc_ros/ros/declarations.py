"""Declares a schema's parameters on a node."""

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor

from ..settings.parameter_file import is_builtin
from ..settings.schema import Spec


def plain(value: Any) -> Any:
    """A parameter's value, with any of rclpy's array types as a list."""
    return value if value is None or isinstance(value, bool | int | float | str) else list(value)


def given_parameters(node: Any) -> dict[str, Any]:
    """All that the command line and parameter files set, so that unknown names can be refused."""
    overrides = node._parameter_overrides  # rclpy has no public view of undeclared ones
    return {name: plain(given.value) for name, given in overrides.items() if not is_builtin(name)}


def declare(node: Any, schema: Mapping[str, Spec], values: Mapping[str, Any]) -> None:
    """Typing is dynamic, so that 50 serves for 50.0 and any array may be left out."""
    for name, spec in schema.items():
        descriptor = ParameterDescriptor(
            description=spec.description + (f" Unit: {spec.unit}." if spec.unit else ""),
            additional_constraints=spec.allowed,
            dynamic_typing=True,
        )
        node.declare_parameter(name, plain(values[name]), descriptor, ignore_override=True)
