"""Faults, shadow mode and the hand-over."""

import math

import daqp
import numpy as np
import pytest

from fce_dpc_ros.loop.supervisor import Level
from support.bench import QUICK, SAFE, Bench, tracking


def test_a_dead_sensor_gets_the_safe_command_within_the_timeout():
    bench = tracking()
    bench.sense()
    bench.set_sensor(False)
    died, count = bench.wall, len(bench.commands)
    bench.until_status("stale measurement", Level.ERROR)
    assert bench.times[bench.commands.index(SAFE, count)] - died <= QUICK["timeout_s"]
    learnt = bench.learnt
    assert bench.sent_during(0.4) == {SAFE} and bench.learnt == learnt
    bench.set_sensor(True)
    bench.track(1.0)


@pytest.mark.parametrize("bad, cause", [(math.nan, "[nan]"), (1e50, "[1e+50]")])
def test_an_invalid_measurement_is_safe_teaches_nothing_and_passes(bad, cause):
    bench = tracking()
    healthy, bench.encode = bench.encode, lambda y: [[bad]]
    bench.until_status(f"invalid measurement: {cause}", Level.ERROR)
    learnt = bench.learnt
    assert bench.sent_during(0.3) == {SAFE} and bench.learnt == learnt
    bench.encode = healthy
    bench.track(1.0)


def test_an_invalid_reference_is_ignored_and_an_old_one_can_be_a_fault():
    bench = tracking()
    bench.refer(math.nan)
    bench.until_status("ignoring a reference", Level.WARN)
    bench.track(1.0, publish=False)
    bench.controller.update_parameters({"reference_timeout_s": 0.5})
    bench.until_status("stale reference", Level.ERROR)
    assert bench.is_safe()
    bench.track(2.0)


def test_with_no_reference_the_present_output_is_held():
    bench = Bench(input_initial=[1.0], warmup_amplitude=[0.1])
    bench.until_status("controlling")
    bench.run(0.5)
    held = bench.state
    assert held == pytest.approx(2.0, abs=0.2)
    bench.GAIN = 2.5
    bench.run(0.3)
    bench.track(held, publish=False)


def test_a_trip_latches_until_reset():
    bench = tracking(trip_max=[8.0])
    bench.loop.on_output(bench.now, np.array([9.0]))
    bench.until_status("tripped: output 0 reached 9", Level.ERROR)
    bench.loop.deactivate()
    bench.loop.activate(bench.now)
    assert bench.sent_during(0.5) == {SAFE}
    bench.loop.supervisor.reset(forget_model=False)
    bench.track(1.0)


def test_a_plant_that_does_not_respond_latches():
    bench = Bench()
    bench.GAIN = 0.0
    bench.until_status("did not respond", Level.ERROR)
    assert bench.sent_during(0.2) == {SAFE}
    bench.GAIN = 2.0
    bench.loop.supervisor.reset(forget_model=False)
    bench.track(1.0)


def test_an_internal_error_sends_the_safe_command_and_is_reported_once(monkeypatch):
    def fail(*_, **__):
        raise MemoryError("no room")

    bench = tracking()
    monkeypatch.setattr(daqp, "solve", fail)
    bench.refer(1000)
    bench.until_status("internal error: MemoryError('no room')", Level.ERROR)
    assert bench.sent_during(0.3) == {SAFE}
    assert bench.errors == 1 and bench.loop.supervisor.model_suspect


def test_shadow_mode_learns_scores_itself_and_takes_over_without_a_bump():
    bench = Bench(shadow=True, warmup_steps=100)
    bench.until_status("no applied input")
    assert "no model yet" in bench.loop.take_over()
    for level in [*np.random.default_rng(0).uniform(0, 2, 60), *[1.5] * 10]:
        bench.until(lambda: bench.due["sense"] - bench.wall > 0.014)
        bench.input = level
        bench.loop.on_applied(bench.now, np.array([level]))
        bench.run(0.075)
    scores = bench.health.values()
    assert scores["prediction_rmse"][0] < 0.5 * scores["persistence_rmse"][0]
    assert bench.commands == [] and bench.loop.take_over() == ""
    bench.track(3.0, publish=False)
    assert SAFE not in bench.commands and abs(bench.commands[0] - 1.5) < 0.16
    bench.track(1.0)


def test_an_altered_command_is_learnt_from_the_applied_topic():
    class Halving(Bench):
        def send(self, command):
            super().send(command / 2)
            self.due["report"] = self.wall + 0.0005

        def report(self):
            self.due["report"] = np.inf
            self.loop.on_applied(self.now, np.array([self.input]))

    bench = Halving(applied_topic="applied")
    bench.until_status("controlling")
    for target in (1.0, -1.0, 1.0):
        bench.refer(target)
        bench.run(0.5)
    model = bench.controller.model
    gain = model.step_response(60)[-1] * model.output_scale / model.input_scale
    assert gain.item() == pytest.approx(Bench.GAIN, rel=0.25)


def test_a_frozen_model_tracks_a_new_reference_and_learns_nothing():
    bench = tracking()
    bench.controller.frozen = True
    learnt = bench.learnt
    bench.track(2.0)
    assert bench.learnt == learnt
