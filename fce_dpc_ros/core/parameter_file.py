"""ROS 2 parameter files, read and written without ROS."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from .errors import ParameterError

NODE_NAME = "fce_dpc"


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


def read_parameter_file(path: str | Path) -> dict[str, Any]:
    """Return what the file sets for the controller: its `/**` and `fce_dpc` sections, in order."""
    try:
        document = yaml.safe_load(Path(path).read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise ParameterError(f"cannot read the parameter file {path}: {error}") from error
    sections = [
        section["ros__parameters"]
        for node, section in (document.items() if isinstance(document, dict) else ())
        if str(node).rpartition("/")[2] in ("**", "*", NODE_NAME)
        and isinstance(section, dict)
        and isinstance(section.get("ros__parameters"), dict)
    ]
    if not sections:
        raise ParameterError(
            f"{path} sets nothing for the controller: put the parameters under '/**:' or "
            f"'{NODE_NAME}:', then 'ros__parameters:'"
        )
    return {name: value for section in sections for name, value in section.items()}


def format_parameter_file(parameters: Mapping[str, Any]) -> str:
    document = {"/**": {"ros__parameters": dict(parameters)}}
    return yaml.safe_dump(document, sort_keys=False, allow_unicode=True)
