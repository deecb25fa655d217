import gc
import math
import os
from pathlib import Path

import pytest

from fce_dpc_ros.threads import use_one_blas_thread

use_one_blas_thread()
pytest.register_assert_rewrite("support")
ROOT = Path(__file__).resolve().parents[1]
QUICK_SHARE = 1 / 3  # of each test's seeds


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run every seed, and the long tests")


def pytest_configure(config):
    config.option.loadscopereorder = False  # pytest-xdist is to keep the order below


def place_in_order(item):
    """The slowest tests come first, so that no long file is left for the end."""
    first = "test/ros/sim/", "test/ros/", "test/test_commands.py", "test/motion/", "test/core/"
    return next((k for k, folder in enumerate(first) if item.nodeid.startswith(folder)), len(first))


def pytest_collection_modifyitems(config, items):
    items.sort(key=place_in_order)
    if config.getoption("--thorough", False):
        return

    def seed_of(item):
        return getattr(item, "callspec", None) and item.callspec.params.get("seed")

    last = {}
    for item in items:
        name = item.nodeid.partition("[")[0]
        last[name] = max(last.get(name, 0), seed_of(item) or 0)
    is_left = {
        item: bool(item.get_closest_marker("thorough"))
        or (seed_of(item) or 0) > QUICK_SHARE * last[item.nodeid.partition("[")[0]]
        for item in items
    }
    config.hook.pytest_deselected(items=[item for item in items if is_left[item]])
    items[:] = [item for item in items if not is_left[item]]


def pytest_collection_finish():
    """The imports' objects live to the end, so the garbage collector need not walk them again."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def share_of(request):
    """For a test that loops over its seeds itself: gives those that this run takes."""
    share = 1 if request.config.getoption("--thorough", False) else QUICK_SHARE
    return lambda seeds: seeds[: math.ceil(share * len(seeds))]


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """A test node, in a ROS domain of its own on this machine, that starts real node processes."""
    from fce_dpc_ros.ros.sim.isolation import isolated_environment, release_domains
    from support.rig import Rig

    for name, value in isolated_environment().items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "log"))
    rig = Rig(tmp_path)
    yield rig
    rig.close()
    release_domains()


@pytest.fixture
def recordings():
    """Public recordings, which are not part of the project."""
    folder = Path(os.environ.get("FCE_DPC_RECORDINGS", ROOT.parent / "shared" / "data"))
    if not (folder / "bags").is_dir():
        pytest.skip("the public recordings are absent; set FCE_DPC_RECORDINGS to their folder")
    return folder
