"""The diagnostics of an arm name its joints, and claim only what has been learnt."""

import numpy as np
import pytest

from support.arm import PLANS, STATE, Arm, fastest

JOINTS = {
    "output_type": "sensor_msgs/msg/JointState",
    "output_fields": ["position[shoulder]", "position[elbow]"],
}
LAGS = np.array([0.04, 0.1])


def test_each_joint_s_lag_is_unknown_until_it_has_moved():
    arm = Arm(100, LAGS, shadow=True, **PLANS, **STATE, **JOINTS)
    arm.run(3)
    assert "the lag of 0 of 2" in arm.health.condition()[1]
    assert arm.health.values()["elbow: lag_ms"] == "unknown"
    for end in (1.0, 0.0):
        arm.move_directly(np.full(2, end))
        arm.run(2.5)
    values = arm.health.values()
    assert "the lag of 2 of 2" in arm.health.condition()[1]
    lags = [float(values[f"{joint}: lag_ms"]) for joint in ("shoulder", "elbow")]
    assert lags == pytest.approx(1000 * LAGS + 5, abs=8)
    assert abs(float(values["elbow: friction"])) < 0.005 > abs(float(values["elbow: load"]))


def test_the_delay_is_shown_and_a_blocked_joint_is_named():
    arm = Arm(100, LAGS, **PLANS, **JOINTS)
    arm.submit(fastest(arm.pose, arm.pose + 2))
    arm.run(1.2)
    assert 0.03 < arm.health.values()["delay_s"] < 0.1
    arm.finish_goal()
    arm.blocked = True
    arm.submit(fastest(arm.pose, arm.pose - [0, 1]))
    assert arm.finish_goal().text.startswith("elbow ignores the commands")


def test_an_overrun_advises_only_what_a_drive_heeds():
    arm = Arm(100, LAGS, **PLANS, **JOINTS)
    arm.submit(fastest(arm.pose, arm.pose + 1))
    arm.run(0.2)
    arm.loop.note_step_time(1.0)
    message = arm.health.condition()[1]
    assert "lower rate_hz" in message and "horizon" not in message


def test_the_few_readings_of_a_dozing_node_do_not_pass_for_a_slow_sensor():
    arm = Arm(100, LAGS, **PLANS, **JOINTS)
    arm.loop.sampling.is_throttled = True
    for now in arm.now + 0.1 * np.arange(1, 30):
        arm.loop.on_output(now, arm.pose, now)
    assert arm.health.condition()[1].startswith("idle")
