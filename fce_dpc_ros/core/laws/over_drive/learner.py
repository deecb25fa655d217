"""A drive has a model from its first reading: the prior, or what another law had learnt."""

import numpy as np

from ....arrays import Array, State
from ....errors import DataError
from ....settings.parameters import Settings
from ...estimation.estimator import batch_posterior
from ...learner import Learner
from ...model import Model
from .model import DriveModel

ADOPTED_DEVIATION = 0.03  # of each point of another model's step response, as a share of the step
SIMULATED_SAMPLES = 1500  # from which another law learns a drive's model


class DriveLearner(Learner):
    def prepare(self, settings: Settings, output: Array) -> None:
        self.model = self.model or DriveModel(settings, output)

    def seeks_hold(self, settings: Settings) -> bool:
        return False

    @staticmethod
    def model_for_log(settings: Settings, log: Array) -> Model:
        outputs = log[np.isfinite(log).all(axis=1), : settings.n_outputs]
        if len(outputs) < 2:
            raise DataError("the log has no whole rows; give a drive's commands and its readings")
        model = DriveModel(settings, outputs[0])
        model.learns_steps = True
        return model

    def adopt(self, settings: Settings, model: Model) -> None:
        """Any other kind of model becomes a step response."""
        if isinstance(model, DriveModel):
            self.model = model
            return
        self.model = ours = DriveModel(settings, model.output_centre)
        structure, (mean, covariance) = ours.structure, ours.estimator.moments()
        steps = _step_responses(model, structure.order * ours.stride) * settings.feedforward
        steps = steps.reshape(structure.order, ours.stride, -1).mean(axis=1)
        # A drive settles near its command. A model that says otherwise is worse than the prior.
        if not (model.learnt and (abs(steps[-1] - 1) < 0.7).all()):
            return
        rows = np.zeros((structure.order, structure.size))
        rows[:, : len(structure.shapes)], rows[:, len(structure.shapes)] = -structure.shapes.T, 1.0
        for k, step in enumerate(steps.T):
            misses, variance = step - 1 + structure.usual, ADOPTED_DEVIATION**2
            ours.restore_output(k, *batch_posterior(mean[k], covariance[k], rows, misses, variance))
        ours.noise[:], ours.learnt = np.maximum(model.deviation**2, ours.least_noise), model.learnt

    @classmethod
    def from_state(cls, settings: Settings, state: State) -> Learner:
        learner = cls(settings)
        if saved := state.get("model"):
            kind = DriveModel if saved.get("kind") == DriveModel.KIND else Model
            learner.adopt(settings, kind.from_state(settings, saved))
        return learner


def as_arx(settings: Settings, model: Model) -> Model:
    """A drive's model for another law, which learns it from a simulated run."""
    assert isinstance(model, DriveModel)
    random, n = np.random.default_rng(0), settings.n_outputs
    levels = random.choice([-1.0, 1.0], (SIMULATED_SAMPLES // 10, n)) * settings.correction_bound
    inputs = (levels * random.random(levels.shape)).repeat(10, axis=0)
    pulses = np.diff(_step_responses(model, SIMULATED_SAMPLES), axis=0, prepend=0.0)
    answers = [np.convolve(*pair) for pair in zip(inputs.T, pulses.T, strict=True)]
    outputs = np.pad(np.transpose(answers), ((1, 0), (0, 0)))[: len(inputs)]
    noise = np.maximum(model.deviation, 0.01 * outputs.std(axis=0))
    outputs += noise * random.standard_normal(outputs.shape)
    present = np.outer([1, 1], model.commands[:, 0]) * [np.ones(n), settings.feedforward]
    log = model.centre + present.ravel() + np.hstack([outputs, inputs])
    learner = Learner(settings)
    learner.model = result = learner.model_for_log(settings, log)
    for row in log:
        learner.observe(row[:n], row[n:])
        learner.set_input(row[n:])
    result.learnt = model.learnt
    result.forget_load()
    result.clear_history()
    return result


def _step_responses(model: Model, length: int) -> Array:
    """Of each output to its own input, in their own units, from the first measurement after it."""
    every = model.measurements
    steps = model.step_response(length // every + 1).diagonal(0, 1, 2)
    # A mean of several readings is older than the last of them.
    times = np.r_[0, every * np.arange(1, len(steps) + 1) - (every - model.hold) / 2]
    fine = [np.interp(np.arange(1, length + 1), times, np.r_[0, each]) for each in steps.T]
    return np.transpose(fine) * model.output_scale / model.input_scale
