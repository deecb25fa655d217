"""What must hold after any sequence of events."""

import contextlib
import math

import numpy as np
import pytest

from fce_dpc_ros import ParameterError
from support.bench import SAFE, Bench


class Checked(Bench):
    """Checks each command as it leaves, and that none but the safe one outlives the timeout."""

    heard_at = 0.0

    def send(self, command):
        settings = self.controller.settings
        assert self.loop.active and not self.loop.supervisor.shadow
        assert settings.input_min[0] <= command[0] <= settings.input_max[0]
        super().send(command)

    def report_error(self):
        raise  # the loop would turn a failed check into a latched fault

    def deliver(self, value, stamp=None):
        if math.isfinite(value):
            self.heard_at = self.wall
        self.loop.on_output(self.now, np.array([value]), stamp)

    def sense(self):
        self.due["sense"] = self.wall + self.period * self.random.choice([1, 1, 1, 0.6, 1.4, 2])
        stamp = self.now - 0.001
        self.last = self.state + 0.005 * self.random.standard_normal(), stamp
        self.deliver(*self.last)

    def tick(self):
        super().tick()
        loop = self.loop
        silent = self.wall - self.heard_at > self.controller.settings.timeout
        if silent and loop.active and not loop.supervisor.shadow and not self.paused:
            assert self.is_safe()


def disturb(bench, random):
    loop = bench.loop

    def change():
        changes = {"input_max": random.uniform(-1, 5), "input_min": random.uniform(-5, 1)}
        with contextlib.suppress(ParameterError):
            bench.controller.update_parameters(changes)

    def jump():
        bench.offset += random.choice([-20, -0.01, 0.01, 20])

    def pause():
        bench.paused = bench.now
        bench.run(random.uniform(0, 1.5))
        bench.offset, bench.paused, bench.heard_at = bench.paused - bench.wall, None, bench.wall

    def drop_out():
        bench.set_sensor(False)
        bench.run(random.choice([0.05, 0.3, 0.7]))
        bench.set_sensor(True)

    def restart():
        loop.deactivate()
        bench.run(random.uniform(0, 0.2))
        loop.activate(bench.now)
        bench.heard_at = bench.wall

    def take_over():
        if not loop.take_over():
            bench.heard_at = bench.wall

    events = [
        *(change, jump, pause, drop_out, drop_out, restart, take_over, take_over),
        lambda: bench.deliver(*bench.last) if not loop.supervisor.fault else None,
        lambda: bench.deliver(random.choice([math.nan, math.inf, 1e50, 9.0])),
        lambda: loop.on_unreadable_output(bench.now, "it has 2 values"),
        lambda: bench.refer(random.choice([math.nan, 1e200, *random.uniform(-2, 2, 6)])),
        lambda: loop.supervisor.reset(forget_model=random.random() < 0.1),
        lambda: setattr(bench.controller, "frozen", random.random() < 0.3),
        lambda: loop.on_applied(bench.now, np.array([random.choice([math.nan, 0.3])])),
    ]
    events[random.integers(len(events))]()


@pytest.mark.parametrize("seed", range(24))
def test_no_sequence_of_events_breaks_the_rules(seed):
    random = np.random.default_rng(seed)
    options = {"shadow": seed % 3 == 0, "trigger": ["timer", "measurement"][seed % 2]}
    bench = Checked(seed=seed, trip_max=[8.0, math.inf][seed % 4 > 0], **options)
    for round_ in range(120):
        if bench.loop.supervisor.shadow:
            bench.input = random.uniform(-1, 1)
            bench.loop.on_applied(bench.now, np.array([bench.input]))
        bench.run(random.uniform(0.01, 0.2))
        if round_ > 20 * (seed % 2):
            disturb(bench, random)
    noisy = [s.output.item() for s in bench.samples if s.output.item() not in (9.0, 1e50)]
    assert len(set(noisy)) == len(noisy) > 50, "a sample was learnt twice"
    assert options["shadow"] or {SAFE} < set(bench.commands)
