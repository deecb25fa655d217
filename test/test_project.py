"""The shape of the project: imports run one way, and generated docs are current."""

import ast
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NUMERICS = {"numpy", "scipy", "yaml"}
MAY_IMPORT = {
    "core": {"core"} | NUMERICS,
    "sim": {"core", "sim", "threads", "tqdm"} | NUMERICS,
    "replay": {"core", "replay", "tqdm"} | NUMERICS,
    "ros": {"core", "sim", "ros", "tqdm"} | NUMERICS,
}


def imported(folder):
    """The package's own folders, and the top-level names of everything else."""
    for file in (ROOT / "fce_dpc_ros" / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                module = importlib.util.resolve_name(relative, f"fce_dpc_ros.{folder}")
                names = [f"{module}.{alias.name}" for alias in node.names]
            else:
                continue
            yield from (name.removeprefix("fce_dpc_ros.").partition(".")[0] for name in names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way_and_are_declared(folder):
    declared = set(re.findall("<exec_depend>(.*)<", (ROOT / "package.xml").read_text()))
    allowed = MAY_IMPORT[folder] | (declared if folder == "ros" else set())
    assert set(imported(folder)) - sys.stdlib_module_names <= allowed


def test_the_core_has_no_clock():
    assert not {"time", "datetime"} & set(imported("core"))


def test_the_parameter_reference_is_current():
    script = [sys.executable, ROOT / "scripts" / "parameter_reference.py"]
    page = subprocess.run(script, capture_output=True, check=True, timeout=60).stdout
    assert page == (ROOT / "docs" / "parameters.md").read_bytes(), (
        "regenerate it; see its first line"
    )


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links and [link for link in links if not link.exists()] == []
