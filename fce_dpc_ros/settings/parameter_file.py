"""ROS 2 parameter files, read and written without ROS."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from ..errors import ParameterError

NODE_NAME = "fce_dpc"
_WILDCARDS = {"**": "(/[^/]+)*", "*": "/[^/]+"}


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
    """Return what the file sets for one node, from every section that matches it, in order."""
    node = "/" + f"{namespace.strip('/')}/{name}".lstrip("/")
    document = _load(path)
    sections = [
        values for pattern, values in _sections(document, "") if re.fullmatch(pattern, node)
    ]
    if not sections:
        raise ParameterError(
            f"{path} sets nothing for the node {node}: put the parameters under '/**:' or "
            f"'{node}:', then 'ros__parameters:'"
        )
    values = {key: value for section in sections for key, value in section.items()}
    if blank := [key for key, value in values.items() if value is None]:
        raise ParameterError(f"{blank[0]}: has no value in {path}; give one, or remove the line")
    return values


def _load(path: str | Path) -> Any:
    try:
        return yaml.safe_load(Path(path).read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise ParameterError(f"cannot read the parameter file {path}: {error}") from error


def acceptable_to_ros(path: str, scratch: Path) -> str:
    """Return `path`, or a copy at `scratch` without the lists that ROS refuses: [] and [0, 0.5]."""
    document, changed = _load(path), False
    for _, values in _sections(document, ""):
        for name, value in list(values.items()):
            if value == []:
                del values[name]
                changed = True
            elif isinstance(value, list) and {int} < set(map(type, value)) <= {int, float, str}:
                with contextlib.suppress(ValueError):  # YAML 1.1 reads 1e-4 as text
                    values[name], changed = [float(item) for item in value], True
    if changed:
        scratch.write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
    return str(scratch) if changed else path


def _sections(document: Any, pattern: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each `ros__parameters` block, with a regular expression for the nodes that it names."""
    for key, value in document.items() if isinstance(document, dict) else ():
        if key != "ros__parameters":
            parts = (_WILDCARDS.get(p, "/" + re.escape(p)) for p in str(key).strip("/").split("/"))
            yield from _sections(value, pattern + "".join(parts))
        elif isinstance(value, dict):
            yield pattern, value


def with_lists(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Settings hold tuples, where files and ROS want lists."""
    return {k: list(v) if isinstance(v, tuple) else v for k, v in parameters.items()}


def format_parameter_file(parameters: Mapping[str, Any]) -> str:
    document = {"/**": {"ros__parameters": dict(parameters)}}
    return yaml.safe_dump(document, sort_keys=False, allow_unicode=True)
