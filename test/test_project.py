"""The shape of the project: imports run one way, and generated docs are current."""

import ast
import importlib.util
import operator
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest

from fce_dpc_ros.moved import FORMER_NAMES, MOVED

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "fce_dpc_ros"
LIBRARIES = {"numba", "numpy", "scipy", "yaml", "tqdm"}
LAWS = [f"core.laws.{name}" for name in ("paper", "standalone", "over_pid", "over_drive")]
# A part may import those before it. A module belongs to the longest name that it starts with.
CORE = [
    *(
        "errors",
        "arrays",
        "paths",
        "smoothness",
        "records",
        "compiled",
        "threads",
        "settings",
        "storage",
    ),
    *("core.angles", "core.signals", "core.status", "core.limits", "core.description"),
    *("core.estimation", "core.reference", "core.model", "core.planning", "core.startup"),
    "core.figures",
    *("core.supervision", "core.learner", "core.laws.law", "core.laws.correction"),
    *("core.laws.adaptive", *LAWS, "core.laws", "core.pipeline", "core"),
]
_SHARED = {
    *("core.angles", "core.signals", "core.status", "core.estimation", "core.reference"),
    *("core.model", "core.planning", "core.startup", "core.supervision", "core.learner"),
    *(
        "core.description",
        "core.limits",
        "core.laws.law",
        "core.laws.correction",
        "core.laws.adaptive",
    ),
}
# What each part may touch, as docs/architecture.md lists it.
STAGES = {
    "core.limits": set(),
    "core.description": set(),
    "core.figures": {"core.description", "core.model"},
    "core.estimation": set(),
    "core.reference": {"core.angles"},
    "core.model": {"core.estimation"},
    "core.startup": {"core.estimation", "core.model"},
    "core.supervision": {"core.angles", "core.model"},
    **dict.fromkeys(LAWS, _SHARED),
    "core.pipeline": _SHARED,
}
REPLAY = [f"replay.{name}" for name in ("request", "readers", "fitting", "results")]
CHAINS = [
    [*CORE, "motion", "loop", "wizard", *REPLAY, "replay", "ros"],
    [*CORE, "motion", "loop", "ros", "ros.sim"],
    [*CORE, "sim", "ros.sim"],
    [*CORE, "joints"],
]
PARTS = sorted({part for chain in CHAINS for part in chain}, reverse=True)


def part_of(module):
    return next((part for part in PARTS if f"{module}.".startswith(f"{part}.")), None)


def module_name(file):
    return ".".join(file.relative_to(PACKAGE).with_suffix("").parts)


def imports(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            package = ".".join(file.relative_to(ROOT).parts[:-1])
            module = importlib.util.resolve_name(relative, package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imported(part):
    """The package's own parts, and the top-level names of everything else."""
    files = [file for file in PACKAGE.rglob("*.py") if part_of(module_name(file)) == part]
    assert files
    for name in (name for file in files for name in imports(file)):
        top, _, rest = name.partition(".")
        yield part_of(rest) if top == PACKAGE.name else top


@pytest.mark.parametrize("part", PARTS)
def test_imports_run_one_way_and_are_declared(part):
    allowed = LIBRARIES.union(*(c[: c.index(part) + 1] for c in CHAINS if part in c))
    if part.startswith("ros"):
        allowed |= set(re.findall("<exec_depend>(.*)<", (ROOT / "package.xml").read_text()))
    assert set(imported(part)) - sys.stdlib_module_names <= allowed


@pytest.mark.parametrize("stage", STAGES)
def test_each_stage_touches_only_what_it_may(stage):
    assert {part for part in imported(stage) if part and part.startswith("core")} <= {
        stage,
        *STAGES[stage],
    }


@pytest.mark.parametrize("part", [*CORE, "motion", "loop"])
def test_the_core_and_the_loop_have_no_clock(part):
    assert not {"time", "datetime"} & set(imported(part))


# Undocumented insides of mechanisms that came after 0.1.0, and were since removed or renamed.
RETIRED = {
    *("Learner.runaway", "Model.is_blind", "Model.go_blind", "Model.see_again", "Model.dead_time"),
    *("Model.largest_bends", "Model.own_lags", "Model.rescale_gain", "FreezeGuard.hear"),
    *("ResponseGuard.silent", "ResponseGuard.silent_samples", "ResponseGuard.hear", "Probe.beat"),
    *("BaselineWatch", "BaselineWatch.is_swaying", "BaselineWatch.problem"),
    *("is_near", "largest_square", "Learner.tempo", "Limits.correction", "Model.has_slew"),
    *("Model.squared_error", "Model.likely_responses", "Model.disturbance", "Model.where_blind"),
    *("Pipeline.safe", "Pipeline.heed", "Pipeline.recover", "Pipeline.change_baseline"),
    *("Pipeline.stride", "Pipeline.let_go", "Pipeline.record_input", "Pipeline.take_input"),
    *("Correction", "corrections", "Manner", "Allowance", "manner_for", "Effort.allow"),
    *("Effort.hear", "sight", "within_sight", "Channel.give_ground", "ResponseGuard.held"),
    *("refusal", "Goal.review", "Goal.cancel", "slowing", "ScaledClock", "Track.clear"),
    *("Loop.tracking_obstacle", "Loop.stop_motion", "Loop.goal_succeeded", "Schedule.slow_to_stop"),
    *("LoadEstimator", "DriveModel.at_rest", "DriveModel.restore_dynamics", "direction_of"),
    *("CorrectionPlanner", "Settings.committed_s", "PlanWriter.fill", "StreamingLoop"),
    "unwinding",
    *("SharedPath.backlog", "SharedPath.throttled", "Clock.pace_at", "Clock.set_pace", "braking"),
    *("Clock.ramp", "Path.hold_from", "Path.splice", "Path.join", "Path.forget_before"),
    *("TimedPlan.shifted", "TimedPlan.extended", "TimedPlan.ending_at", "Course.plus"),
    *("continued", "Schedule.set_out_from"),
    *("Guards", "with_outlook"),
}
RETIRED_MODULES = {
    *("core.modes", "core.snapshot", "core.planning.policy", "core.supervision.conduct"),
    *("core.supervision.supervisor", "core.supervision.worth"),
    *("core.laws.over_drive.following", "core.laws.over_drive.forecast", "core.reference.forecast"),
}


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0"])
def test_every_released_module_still_offers_its_names(release):
    missing = []
    for line in (ROOT / "test" / "fixtures" / f"names_{release}.txt").read_text().splitlines():
        path, _, names = line.partition(":")
        if path in RETIRED_MODULES or (path == "ros.launching" and not find_spec("launch_ros")):
            continue
        module = importlib.import_module(f"fce_dpc_ros.{path}")
        for name in names.split():
            if release != "0.1.0" and {name, name.partition(".")[0]} & RETIRED:
                continue
            try:
                operator.attrgetter(name)(module)
            except AttributeError:
                missing.append(f"{path}.{name}")
    assert missing == []


def test_a_former_name_leads_to_the_present_one():
    for path, names in FORMER_NAMES.items():
        module = importlib.import_module(f"fce_dpc_ros.{path}")
        for former, present in names.items():
            owner, _, member = former.rpartition(".")
            assert re.search(rf"\b{present}\b", Path(module.__file__).read_text("utf-8"))
            if owner:
                instance = SimpleNamespace(**{present: former})
                assert vars(getattr(module, owner))[member].fget(instance) == former
            else:
                assert getattr(module, former) is getattr(module, present)


def test_the_project_itself_uses_no_moved_path():
    present = {module_name(file).removesuffix(".__init__") for file in PACKAGE.rglob("*.py")}
    gone = tuple(f"fce_dpc_ros.{path}." for path in MOVED if path not in present)
    folders = "fce_dpc_ros", "benchmarks", "launch", "scripts", "test"
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.py")]
    assert [name for file in files for name in imports(file) if f"{name}.".startswith(gone)] == []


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


def anchors(page):
    """Of its headings, as GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_to_a_section_lead_to_its_heading():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        (page.parent / (target or page.name), anchor)
        for page in pages
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text("utf-8"))
    ]
    assert links and [(page, anchor) for page, anchor in links if anchor not in anchors(page)] == []


def test_each_function_that_the_method_links_to_is_in_its_file():
    page = ROOT / "docs" / "method.md"
    links = re.findall(r"\[`([\w.]+)`\]\(([^)]+\.py)\)", page.read_text("utf-8"))
    assert len(links) > 20
    for name, file in links:
        source = (page.parent / file).read_text("utf-8")
        for part in name.split("."):
            assert re.search(rf"(def|class) {part}\b", source), f"{name} is not in {file}"
