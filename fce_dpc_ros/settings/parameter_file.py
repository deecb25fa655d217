"""ROS 2 parameter files, read and written without ROS."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import ParameterError
from .ros_yaml import format_document, read_document

NODE_NAME = "fce_dpc"


def is_builtin(name: str) -> bool:
    """Whether the parameter belongs to rclpy itself."""
    return name in ("use_sim_time", "start_type_description_service") or name.startswith(
        "qos_overrides."
    )


def shipped_config(name: str) -> Path:
    """Find config/NAME.yaml in a checkout, or under share/ where pip or colcon put it."""
    package = Path(__file__).resolve().parents[1]
    folders = [prefix / "share" / package.name / "config" for prefix in package.parents]
    if (package.parent / "package.xml").is_file():
        folders.insert(0, package.parent / "config")
    for folder in folders:
        if (folder / f"{name}.yaml").is_file():
            return folder / f"{name}.yaml"
    raise ParameterError(f"the shipped config '{name}.yaml' is missing; reinstall the package")


def read_parameter_file(
    path: str | Path, name: str = NODE_NAME, namespace: str = ""
) -> dict[str, Any]:
    """Return what the file sets for one node, from every section that matches it, as rcl does."""
    node = "/" + f"{namespace.strip('/')}/{name}".lstrip("/")
    sections = [v for pattern, v in read_document(path).sections.items() if _matches(pattern, node)]
    if not sections:
        raise _sets_nothing([path], node)
    return {key: value for section in sections for key, value in section.items()}


def read_settings_file(path: str | Path) -> dict[str, Any]:
    """For a controller outside ROS: less the parameters that are rclpy's own."""
    return {k: v for k, v in read_parameter_file(path).items() if not is_builtin(k)}


def check_files_apply(paths: Sequence[str], node: str) -> None:
    """Refuse files that hold settings for other nodes only. A switch or two is no setting."""
    sections = [entry for path in paths for entry in read_document(path).sections.items()]
    ours = [values for pattern, values in sections if _matches(pattern, node)]
    configured = any(not is_builtin(name) and name != "shadow" for each in ours for name in each)
    if paths and not configured and len(ours) < max(len(sections), 1):
        raise _sets_nothing(paths, node)


def _sets_nothing(paths: Sequence[str | Path], node: str) -> ParameterError:
    return ParameterError(
        f"{', '.join(map(str, paths))} sets nothing for the node {node}: put the parameters under "
        f"'/**:' or '{node}:', then 'ros__parameters:'"
    )


def _matches(pattern: str, node: str) -> bool:
    parts = pattern.removeprefix("/").split("/")
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    return bool(re.fullmatch("".join(wildcards.get(p, f"/{re.escape(p)}") for p in parts), node))


def acceptable_to_ros(path: str, scratch: Path) -> str:
    """Return `path`, or a copy at `scratch` without what ROS refuses, such as [] and [0, 0.5]."""
    sections, mended = read_document(path)
    if mended:
        scratch.write_text(format_document({k: v for k, v in sections.items() if v}), "utf-8")
    return str(scratch) if mended else path


def with_lists(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Settings hold tuples, where files and ROS want lists."""
    return {k: list(v) if isinstance(v, tuple) else v for k, v in parameters.items()}


def format_parameter_file(parameters: Mapping[str, Any]) -> str:
    return format_document({"/**": with_lists(parameters)})
