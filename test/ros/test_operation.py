"""The lifecycle, parameters, services and shadow mode, against the real node process."""

import ast
import math

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import SetBool

from fce_dpc_ros import Controller
from fce_dpc_ros.loop import trace
from support.rig import ERROR, QUICK, SAFE, Robot, array, closed_loop


def test_the_lifecycle_from_end_to_end(rig):
    robot = Robot(rig)
    process = rig.start({**QUICK, "autostart": False})
    assert not rig.transition(number=Transition.TRANSITION_ACTIVATE)
    assert not rig.transition("nonsense") and not rig.transition(number=200)
    assert rig.set(order=3).successful and not rig.set(order=-1).successful

    assert rig.set(output_type="std_msgs/msg/Nothing").successful
    assert not rig.transition("configure")
    rig.until_status("Float64MultiArray", ERROR)
    assert rig.set(output_type="std_msgs/msg/Float64MultiArray").successful
    assert rig.transition("configure")
    rig.await_reports(8)
    assert not robot.commands

    assert rig.transition("activate")
    assert not rig.transition(number=Transition.TRANSITION_CLEANUP)
    robot.track(1.0)
    assert rig.value("order") == "3" and "structural" in rig.set(order=4).reason
    assert rig.transition("deactivate")
    rig.until(robot.is_safe)
    rig.spin(0.1)
    count = len(robot.commands)
    rig.await_reports(5)
    assert len(robot.commands) == count

    assert rig.transition("cleanup") and rig.set(order=4).successful
    assert rig.transition("configure") and rig.transition("activate")
    robot.track(1.0)
    assert rig.value("order") == "4" and rig.transition("shutdown")
    rig.until(robot.is_safe)
    assert rig.end(process) == 0


def test_parameters_change_as_a_whole_or_not_at_all(rig):
    _, robot = closed_loop(rig)
    assert "input_min" in rig.set(input_max=[0.2], input_min=[1]).reason
    robot.track(1.5)
    assert rig.set(input_max=[0.2], dither_std=0).successful
    assert robot.next_commands(15)[-5:] == pytest.approx([0.2] * 5)


def test_freeze_save_and_reset_model(rig, tmp_path):
    file = tmp_path / "model.fce"
    _, robot = closed_loop(rig, checkpoint_file=str(file), checkpoint_period_s=0)
    assert rig.call("freeze", SetBool, data=True).success
    learnt = int(rig.value("learnt"))
    # How well a frozen model tracks depends on its warm-up's timing, so test/loop judges that.
    robot.references.publish(array(2.0))
    rig.until(lambda: robot.state > 1.5)
    robot.next_commands(25)
    assert not file.exists() and rig.call("save").success
    assert Controller.load(file).model.learnt == learnt
    assert rig.call("freeze", SetBool, data=False).success
    rig.until(lambda: int(rig.value("learnt")) > learnt)
    assert rig.call("reset_model").success
    assert rig.call("save").message == "there is no model yet"
    robot.track(1.0)


def test_saving_is_periodic_and_a_failure_does_not_stop_control(rig, tmp_path):
    folder = tmp_path / "models"
    folder.write_text("in the way")
    _, robot = closed_loop(rig, checkpoint_file=str(folder / "a.fce"), checkpoint_period_s=0.2)
    rig.until_status("cannot write the checkpoint")
    robot.track(2.0)
    folder.unlink()
    rig.until((folder / "a.fce").exists)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"rate_hz": 50, "timeout_s": 1, "input_min": [0, 0], "input_max": [9, 9], "n_inputs": 2},
        {"input_min": [0, -0.5], "input_max": [9, math.inf], "input_safe": [], "n_inputs": 2},
    ],
    ids=["every array omitted", "integers for floats", "mixed and empty lists"],
)
def test_plain_parameter_files_start(rig, parameters):
    robot = Robot(rig)
    rig.start(parameters)
    rig.until_status("warming_up")
    rig.until(lambda: len(set(robot.commands)) > 1)


def test_blas_keeps_to_one_thread_with_nothing_set(rig, tmp_path, monkeypatch):
    pytest.importorskip("threadpoolctl")
    report = "lambda: print('threads', {p['num_threads'] for p in threadpoolctl.threadpool_info()})"
    (tmp_path / "sitecustomize.py").write_text(
        f"import atexit, threadpoolctl; atexit.register({report})"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    process, _ = closed_loop(rig, forked=False)
    rig.end(process)
    assert "threads {1}" in process.output()


def test_shadow_mode_learns_scores_itself_and_takes_over_without_a_bump(rig):
    robot = Robot(rig)
    other = rig.node.create_publisher(Float64MultiArray, "/control_input", 10)
    levels, sent = iter(np.random.default_rng(0).uniform(0, 2, 60).repeat(4)), []

    def answer(output):
        sent.append(next(levels, 1.5))
        rig.node.executor.create_task(other.publish, array(sent[-1]))
        return [array(output)]

    rig.start({**QUICK, "shadow": True, "warmup_steps": 100})
    rig.until_status("no applied input")
    assert "no model yet" in rig.call("take_over").message
    healthy, robot.encode = robot.encode, answer
    rig.until(lambda: len(sent) > 280)
    ours, naive = (
        ast.literal_eval(rig.value(f"{k}_rmse"))[0] for k in ("prediction", "persistence")
    )
    assert ours < 0.5 * naive and set(robot.commands) <= set(sent)

    assert rig.call("take_over").success
    robot.encode = healthy
    robot.track(3.0, publish=False)
    taken = [command for command in robot.commands if command not in sent]
    assert SAFE not in taken and abs(taken[0] - 1.5) < 0.16
    robot.track(1.0)


def test_the_controller_is_given_the_input_on_the_applied_topic(rig):
    """No command could be as large. What is learnt from it is tested in test/loop."""
    applied = rig.node.create_publisher(Float64MultiArray, "/applied", 10)
    rig.node.create_timer(0.02, lambda: applied.publish(array(7.0)))
    Robot(rig)
    entries = rig.listen(String, "/fce_dpc/trace")
    rig.start({**QUICK, "applied_topic": "applied"})

    def given():
        records = (trace.decode(entry.data) for entry in entries[-5:])
        samples = [each.sample for each in records if isinstance(each, trace.Record)]
        return [each.applied.item() for each in samples if each.applied is not None]

    rig.until(lambda: given() == pytest.approx([7.0] * 5))


def test_two_controllers_run_side_by_side_by_namespace_and_by_remapping(rig):
    left, right = Robot(rig, prefix="/left"), Robot(rig, prefix="/right")
    rig.start(QUICK, "-r", "__ns:=/left")
    remaps = [f"{name}:=/right/{name}" for name in ("plant_output", "reference", "control_input")]
    rig.start(QUICK, *(part for remap in remaps for part in ("-r", remap)))
    left.track(1.0)
    right.track(-2.0)
    assert left.state == pytest.approx(1.0, abs=0.1)
    assert rig.status("left/fce_dpc") and rig.status("fce_dpc")


def test_a_hurried_node_still_answers_its_services(rig):
    robot = Robot(rig, rate=250)
    rig.start({**QUICK, "rate_hz": 250})
    rig.until(lambda: len(set(robot.commands)) > 2)
    assert rig.set(dither_std=[0.01]).successful and rig.transition("deactivate")
    rig.until(robot.is_safe)
    assert rig.transition("cleanup")
