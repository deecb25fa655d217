"""A run's result in plain words, beside what the plant does with no learning."""

import numpy as np

from ..arrays import Array
from ..core.laws.over_pid.pid import Pid
from ..settings.parameters import Settings
from .loop import Experiment, Run


class BaselineAlone:
    """The baseline alone; with none, an input that stands still."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self._pid = settings, Pid(settings, settings.period)

    def step(self, output: Array, reference: Array) -> Array:
        setpoint = np.array(reference, float, ndmin=2)[0]
        return self._pid.step(self.settings, setpoint - output, setpoint)


def in_plain_words(run: Run, again: Experiment, settings: Settings) -> str:
    """`again` is the same experiment, not yet begun."""
    with np.errstate(all="ignore"):
        other = again.run(BaselineAlone(settings)).squared_error[: len(run.outputs)]
    ours, theirs = (float(np.sqrt(each.mean())) for each in (run.squared_error, other))
    rival = "the baseline alone" if settings.has_baseline else "no control"
    return (
        f"It followed the reference with an RMS error of {ours:.3g}. "
        f"With {rival}, the error is {theirs:.3g}."
    )
