"""The description's topic and the goals' figures, against the real node and the simulated arm."""

import pytest
from std_msgs.msg import Float64MultiArray, String

from fce_dpc_ros.ros.qos import LATCHED
from fce_dpc_ros.settings.parameter_file import shipped_config
from support.described import ARM

pytest.importorskip("pinocchio")


def test_the_description_is_found_and_each_goal_has_figures_in_millimetres(rig):
    goals = rig.listen(Float64MultiArray, "/fce_dpc/goal_figures")
    node = rig.start(None, "--params-file", shipped_config("trajectory_arm"))
    rig.start({"plant": "trajectory_arm", "rate_hz": 100.0, "steps": 10_000}, node="plant")

    def whole():
        return [each for each in goals if each.data[2] == each.data[2]]  # NaN if it was held up

    rig.until(lambda: len(whole()) >= 3, timeout=40)
    assert whole()[-1].layout.dim[0].label == "mm"
    distance, alone, *_ = whole()[-1].data
    assert 0 < distance < alone and 5 < alone < 150
    log = node.output()
    assert log.count("robot_description is in use") == 1 and "goal: it kept within" in log


@pytest.mark.parametrize("given, line", [("", "is not used"), ("none", "there is no")])
def test_one_line_says_why_there_is_none(rig, given, line):
    publisher = rig.node.create_publisher(String, "/robot_description", LATCHED)
    publisher.publish(String(data="<robot/>"))
    node = rig.start(ARM | ({"robot_description": given} if given else {}))
    rig.until(lambda: line in node.output())
    rig.await_reports(5)
    assert node.output().count("robot_description") == 1
