"""A drive has a model from its first reading: the prior, or what another law had learnt."""

import numpy as np

from ....arrays import Array, State
from ....errors import DataError
from ....settings.parameters import Settings
from ...estimation.stride import strided
from ...learner import Learner
from ...model import Model
from .model import DriveModel

SIMULATED_SAMPLES = 400  # of the slower of two models, when one is fitted to the other
SMOOTHING_SAMPLES = 4  # of the input in that simulation, since a drive's commands are smooth


class DriveLearner(Learner):
    def prepare(self, settings: Settings, output: Array) -> None:
        self.model = self.model or DriveModel.at_rest(settings, output)
        super().prepare(settings, output)

    def seeks_hold(self, settings: Settings) -> bool:
        return False

    @staticmethod
    def model_for_log(settings: Settings, log: Array) -> Model:
        outputs = log[np.isfinite(log).all(axis=1), : settings.n_outputs]
        if len(outputs) < 2:
            raise DataError("the log has no whole rows; give a drive's commands and its readings")
        return DriveModel.at_rest(settings, outputs[0])

    def adopt(self, settings: Settings, model: Model) -> None:
        """Another law's model has its own units, order and stride, so ours is fitted to it."""
        if isinstance(model, DriveModel):
            self.model = model
            return
        self.model = ours = DriveModel.at_rest(settings, model.output_centre)
        every = max(model.measurements, ours.stride)
        steps = _step_responses(model, SIMULATED_SAMPLES * every)
        # A drive settles near its command. A model that says otherwise is worse than the prior.
        if not (
            model.learnt and (abs(steps[len(steps) // 8] * settings.feedforward - 1) < 0.7).all()
        ):
            return
        moves = np.random.default_rng(0).standard_normal((SIMULATED_SAMPLES, len(steps.T)))
        moves = _convolved(moves, np.full((SMOOTHING_SAMPLES, len(steps.T)), 1 / SMOOTHING_SAMPLES))
        moves = 0.1 * ours.input_scale * moves.repeat(every, axis=0) / every
        log = ours.centre + np.hstack([_convolved(moves, steps), moves.cumsum(axis=0)])
        ours.noise[:] = np.maximum((model.deviation / ours.output_scale) ** 2, ours.least_noise)
        ours.start_from(strided(log, settings.n_outputs, ours.stride), learn=True)
        ours.learnt = model.learnt
        ours.forget_load()
        ours.clear_history()

    @classmethod
    def from_state(cls, settings: Settings, state: State) -> Learner:
        learner = cls(settings)
        if saved := state.get("model"):
            kind = DriveModel if saved.get("kind") == DriveModel.KIND else Model
            learner.adopt(settings, kind.from_state(settings, saved))
        return learner


def _step_responses(model: Model, length: int) -> Array:
    """Of each output to its own input, in their own units, from the measurement before it acts."""
    every = model.measurements
    steps = model.step_response(length // every + 1).diagonal(0, 1, 2)
    # A mean of several readings is older than the last of them.
    times = every * np.arange(1, len(steps) + 1) - (every - model.hold) / 2
    fine = [np.interp(np.arange(length), np.r_[0, times], np.r_[0, each]) for each in steps.T]
    return np.transpose(fine) * model.output_scale / model.input_scale


def _convolved(moves: Array, steps: Array) -> Array:
    pairs = zip(moves.T, steps.T, strict=True)
    return np.transpose([np.convolve(a, b)[: len(moves)] for a, b in pairs])
