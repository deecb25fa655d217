import os
from pathlib import Path

import pytest

from fce_dpc_ros.threads import use_one_blas_thread

use_one_blas_thread()
pytest.register_assert_rewrite("support")
ROOT = Path(__file__).resolve().parents[1]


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
