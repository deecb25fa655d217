"""A run's result in plain words, beside what the plant does with no learning."""

import numpy as np

from ..arrays import Array
from ..core.controller import Controller
from ..core.figures.gauge import Gauge
from ..core.laws.over_pid.pid import Pid
from ..paths import distances_from
from ..settings.parameters import Settings
from .loop import Experiment, Run


class BaselineAlone:
    """The baseline alone; with none, an input that stands still."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self._pid = settings, Pid(settings, settings.period)

    def step(self, output: Array, reference: Array) -> Array:
        # A trajectory controller commands what its trajectory has for the next cycle.
        setpoint = np.array(reference, float, ndmin=2)[: 1 + self.settings.streams_plans][-1]
        return self._pid.step(self.settings, setpoint - output, setpoint)


def without_us(run: Run, again: Experiment, settings: Settings) -> Run:
    """`again` is the same experiment, not yet begun."""
    with np.errstate(all="ignore"):
        return Run(*(rows[: len(run.outputs)] for rows in again.run(BaselineAlone(settings))))


def later_distances(run: Run, gauge: Gauge | None = None) -> Array:
    """From the path, once the first moves have been learnt from."""
    distances = gauge.distances if gauge else distances_from
    return distances(run.references, run.outputs)[len(run.outputs) // 2 :]


def in_plain_words(run: Run, again: Experiment | Run, settings: Settings) -> str:
    other = again if isinstance(again, Run) else without_us(run, again, settings)
    with np.errstate(all="ignore"):
        ours, theirs = (float(np.sqrt(each.squared_error.mean())) for each in (run, other))
    rival = "the baseline alone" if settings.has_baseline else "no control"
    path = ""
    if settings.streams_plans:
        gauge = Controller(settings).gauge
        near, far = (later_distances(each, gauge).max() for each in (run, other))
        path = (
            f"In the second half it kept within {near:.2g} {gauge.unit} of its path, against "
            f"{far:.2g} for {rival}.\n"
            "It runs a little late along that path, which counts as error. "
        )
    return path + (
        f"It followed the reference with an RMS error of {ours:.3g}. "
        f"With {rival}, the error is {theirs:.3g}."
    )
