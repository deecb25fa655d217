"""sim.launch.py under launch_testing. test_simulation.py asserts the same without it."""

import tempfile
import unittest
from pathlib import Path

import pytest

# The checkout's own launch/ folder imports as an empty package, so that name proves nothing.
launch_testing = pytest.importorskip("launch_testing", reason="launch_testing is not installed")

from launch import LaunchDescription  # noqa: E402
from launch.actions import IncludeLaunchDescription  # noqa: E402
from launch_testing.actions import ReadyToTest  # noqa: E402
from launch_testing.asserts import assertExitCodes  # noqa: E402

from support.paper_run import SEED, assert_is_the_paper_run  # noqa: E402


@pytest.mark.launch_test
def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    arguments = {"seed": str(SEED), "result_file": f"{folder.name}/run.npz"}
    file = Path(__file__).parents[3] / "launch" / "sim.launch.py"
    simulation = IncludeLaunchDescription(str(file), launch_arguments=arguments.items())
    return LaunchDescription([simulation, ReadyToTest()]), {"folder": folder}


class TestWhileRunning(unittest.TestCase):
    def test_the_plant_finishes(self, proc_output):
        proc_output.assertWaitFor("1000 steps", timeout=60)


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_both_nodes_exit_cleanly(self, proc_info):
        assertExitCodes(proc_info)

    def test_it_is_the_paper_run(self, folder):
        assert_is_the_paper_run(f"{folder.name}/run.npz")
