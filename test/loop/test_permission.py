"""When the node may command at all, and from what."""

import numpy as np
import pytest

from fce_dpc_ros.loop.graph import Graph, Link, Peer
from fce_dpc_ros.loop.supervisor import Level
from support.bench import SAFE, Bench, tracking

RIVAL = Graph([Link("command", "/cmd", "Twist", [Peer("/teleop", "Twist")], [Peer("/b", "Twist")])])


@pytest.mark.parametrize("inverted", [False, True])
def test_the_switch_must_be_heard_right_and_recent(inverted):
    bench = Bench(enable_topic="go", enable_inverted=inverted, enable_timeout_s=5)
    assert bench.sent_during(0.5) == {SAFE} and bench.loop.steps == 0
    for stop in (lambda: bench.loop.on_enable(bench.now, inverted), lambda: bench.run(5.0)):
        bench.loop.on_enable(bench.now, not inverted)
        bench.track(1.0)
        stop()
        learnt = bench.learnt
        assert bench.is_safe() and bench.sent_during(1.0) == {SAFE} and bench.learnt == learnt
        assert bench.health.condition()[1].startswith("disabled: go")


@pytest.mark.parametrize("keep, expected", [(True, 1.0), (False, 0.3)])
@pytest.mark.parametrize("by_switch", [True, False])
def test_a_reference_need_not_survive_a_stop(keep, expected, by_switch):
    bench = Bench(enable_topic="go", keep_reference=keep, reference_default=0.3)
    bench.loop.on_enable(bench.now, True)
    bench.track(0.3, publish=False)
    bench.track(1.0)
    bench.loop.on_enable(bench.now, False) if by_switch else bench.loop.deactivate()
    bench.run(0.5)
    bench.loop.on_enable(bench.now, True) if by_switch else bench.loop.activate(bench.now)
    bench.run(1.0)
    assert bench.state == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("graph, sent", [(RIVAL, set()), (Graph(), {SAFE})])
def test_before_any_measurement_a_shared_topic_is_left_alone(graph, sent):
    bench = Bench()
    bench.loop.gate.graph = graph
    bench.set_sensor(False)
    assert bench.sent_during(2.0) == set() and bench.health.condition()[0] is not Level.ERROR
    assert bench.sent_during(10.0) == sent
    bench.until_status("stale measurement", Level.ERROR)


@pytest.mark.parametrize(
    "looks, reported",
    [
        (["absent", "unmarked", "watching"], [False, False, False]),
        (["watching", "unmarked", "absent"], [False, False, False]),
        (["absent", "unmarked", "unmarked"], [False, False, True]),
        (["watching", "unmarked", "unmarked", "absent"], [False, False, True, False]),
    ],
)
def test_a_rival_counts_at_the_first_look_and_is_reported_from_the_second(looks, reported):
    graph = Graph()
    for look, is_reported in zip(looks, reported, strict=True):
        others = [] if look == "absent" else [Peer("/other", "Twist", watches=look == "watching")]
        link = Link("command", "/cmd", "Twist", others, [Peer("/base", "Twist")])
        graph = Graph([link]).after(graph)
        assert graph.has_rivals == (look == "unmarked")
        problems = [text for _, text in graph.problems(commanding=True)]
        assert any("stop /other" in text for text in problems) == is_reported


def test_the_warm_up_waits_for_a_listener():
    bench = Bench()
    bench.heard = False
    assert bench.sent_during(2.0) == set()
    bench.heard = True
    bench.track(1.0)


def test_at_a_low_rate_a_fault_repeats_the_safe_command_for_a_bounded_time():
    bench = Bench(rate_hz=0.1, timeout_s=50, trip_max=[8.0])
    bench.run(1.0)
    bench.loop.on_output(bench.now, np.array([9.0]))
    count = len(bench.commands)
    bench.run(5.0)
    assert bench.commands[count:] == [SAFE] * 10


def test_a_take_over_never_starts_from_a_command_that_has_lapsed():
    bench = Bench(shadow=True, input_safe=0, reference_default=0)
    for level in [*np.random.default_rng(0).uniform(0, 2, 60), *[2.0] * 5]:
        bench.until(lambda: bench.due["sense"] - bench.wall > 0.014)
        bench.input = level
        bench.loop.on_applied(bench.now, np.array([level]))
        bench.run(0.075)
    bench.run(0.5)
    bench.input = 0.0  # the driver's own timeout
    bench.run(3.0)
    assert bench.loop.take_over() == ""
    bench.path.clear()
    assert max(map(abs, bench.sent_during(2.0))) < 0.5
    assert max(abs(state) for _, state in bench.path) < 0.1


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_running_with_no_limits_is_always_a_warning(preset):
    bench = Bench(preset=preset, input_max=np.inf)
    bench.run(0.2)
    assert bench.health.condition()[0] is Level.WARN and "unlimited" in bench.health.condition()[1]


def test_commands_with_no_effect_are_an_error_that_latches_and_a_reset_keeps_the_model():
    bench = tracking(warmup_steps=150, response_timeout_s=1)
    bench.run(2.0)
    bench.GAIN, model = 0.0, bench.controller.model
    bench.until_status("no_effect: output 0 ignores the commands", Level.ERROR)
    assert not bench.is_safe()
    bench.until_status("call ~/reset", Level.ERROR)
    assert bench.sent_during(0.3) == {SAFE}
    bench.GAIN = 2.0
    bench.loop.supervisor.reset(forget_model=False)
    bench.track(1.0)
    assert bench.controller.model is model


def test_diagnostics_say_when_the_baseline_commands_and_why():
    bench = Bench(baseline_p=0.3, baseline_i=3.0)
    bench.until_status("baseline: there is no model yet", Level.OK)
    bench.until_status("controlling", Level.OK)


@pytest.mark.parametrize(
    "parameters, far, warning",
    [
        ({}, 20.0, "output 0 gets no nearer with its input at a limit"),
        ({"baseline_feedforward": 0.4, "max_correction": 0.2}, 4.0, "limits the tracking"),
    ],
)
def test_diagnostics_warn_while_a_limit_keeps_the_output_from_its_reference(
    parameters, far, warning
):
    bench = tracking(**parameters)
    bench.refer(far)
    bench.until_status(warning, Level.WARN)
    bench.refer(1.0)
    bench.until_status("controlling", Level.OK)
