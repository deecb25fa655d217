"""The model of a drive: its step response, plus a list of terms.

For one joint, in the output's units and measured from where the joint first stood:

    y[t] = (G u)[t] + (G torques)[t] + slip · u[t−1] + backlash + offset + load + e[t]

    (G u)[t] = u[t−1] − Σᵢ hᵢ Δᵢ

u is the command, and Δᵢ is its move in the i-th latest sample. hᵢ is the part of a step that has
yet to arrive after i samples; see `prior`. The `torques` are friction, gravity and inertia. They
and the rest are the `terms`, and e is noise of variance σ².

The torques take G from the latest estimate, so the model is linear in its coefficients θ. No past
output appears in it. The correction is thus a feed-forward: a wrong model leaves an error, but
makes no loop that could ring.
"""

import numpy as np

from ....arrays import Array, Indices, State
from ....settings.parameters import Settings
from ....storage.checkpoint import fill_arrays
from ...estimation.adaptation import BankEstimator
from ...estimation.prior import Prior
from ...model import Memory, Model
from . import estimator
from .drives import Drives, output_bounds
from .estimator import LOAD, OFFSET, Doubts, Estimate, Learning, Noise
from .prior import StepStructure, prior_for, structure_for
from .readings import Readings, Sample
from .terms import Backlash, Friction

FIRST_DEVIATION = 0.1  # σ at the start, in bounds
LEAST_DEVIATION = 1e-3  # the floor of σ, in bounds
UNKNOWN_PAST_S = 0.25  # for which readings are left out after commands that are not known
KNOWN_LAG_DEVIATION_S = 0.02  # A lag is reported once its deviation is less.


class DriveModel(Model):
    """Before each sample, the law sets `learning` and `path_regressors` for it.

    Attributes:
        mean, covariance: θ̂ and Σ of each joint, merged over the bank of filters.
        lags: each joint's mean delay, in seconds.
        load_change: by how much the latest sample changed the sum of each joint's terms.
        commands: each joint's latest commands, newest first, in the model's units.
        learning: for each joint, what the next sample may update.
        path_regressors: those of the path terms at the next sample, shape (joints, regressors).
    """

    KIND = "step response"
    learns_steps = False  # Steps saturate many drives, but a log may hold nothing else.
    structure: StepStructure
    estimator: BankEstimator

    def __init__(self, settings: Settings, output: Array, drives: Drives | None = None) -> None:
        """At the prior, for drives that have been holding `output`."""
        n = settings.n_outputs
        stride = settings.drive_stride
        gain = np.array(settings.feedforward)
        self._sample_s = stride * settings.period
        self._inverse_gain = 1 / gain
        structure = structure_for(settings, stride, drives)
        centre = np.concatenate([output, settings.initial + gain * output])
        scale: Array = np.concatenate([np.ones(n), abs(gain)])
        super().__init__(settings, 1, centre, scale, prior_for(settings, structure), structure)
        self.averager.stride = stride

        bounds = output_bounds(settings)
        self.noise = (FIRST_DEVIATION * bounds) ** 2
        self.least_noise = (LEAST_DEVIATION * bounds) ** 2
        self._noise = Noise(self.noise, self.least_noise, np.zeros(n), np.zeros(n))
        threshold = float(settings.outlier_threshold or 0)
        self._doubts = Doubts(threshold, np.zeros(n, np.int64), np.zeros(n, np.int64))
        self._readings = Readings(structure, stride, settings.rate_hz)
        self._no_reading = np.full(n, np.nan)
        self.commands = self._readings.commands
        self.learning = np.full(n, Learning.LOAD.value)
        self.path_regressors = np.zeros((n, structure.n_path_regressors))

        # The lag is the area under h, plus the one measurement that any command takes to show.
        self._usual_lag_s = self._sample_s * structure.usual.sum() + settings.period
        self._shape_lags_s = self._sample_s * structure.shapes.sum(axis=2)
        self.mean, self.covariance = self.estimator.moments()
        self.lags = np.zeros(n)
        self.load_change = np.zeros(n)
        self._estimate = Estimate(
            mean=self.mean,
            covariance=self.covariance,
            lag_s=self.lags,
            lag_deviation_s=np.zeros(n),
            load_change=self.load_change,
        )
        self._merge()

    def _new_estimator(self, prior: Prior) -> BankEstimator:
        return estimator.new_bank(prior, self._sample_s)

    def use(self, settings: Settings) -> None:
        """The prior is in multiples of the bounds, and so follows a change of `max_correction`."""
        covariance = prior_for(settings, self.structure).covariance
        self.estimator.prior.covariance[:] = covariance
        self.estimator.filter.prior.covariance[:] = covariance

    def suits(self, settings: Settings) -> bool:
        """Whether these settings describe the drives that its terms were made for."""
        own = self.structure.drives
        return Drives.given(settings, earlier=own).state() == own.state()

    # What has been learnt

    @property
    def latest_innovation(self) -> Array:
        return self._noise.innovation

    @property
    def outliers(self) -> int:
        return int(self._doubts.spikes.sum())

    @property
    def sample(self) -> Sample:
        """The latest."""
        return self._readings.sample

    @property
    def knows_lags(self) -> list[bool]:
        return (self._estimate.lag_deviation_s < KNOWN_LAG_DEVIATION_S).tolist()

    @property
    def slip(self) -> Array:
        """Each joint's static gain, less 1."""
        return self.mean[:, self.structure.n_shapes]

    @property
    def friction(self) -> Array:
        """How far backlash and friction together hold each moving joint back."""
        blocks = self.structure.blocks
        return -(self.mean[:, blocks[Backlash]] + self.mean[:, blocks[Friction]]).ravel()

    @property
    def load(self) -> Array:
        """How far the terms after those displace each joint, at the latest sample."""
        first = self.structure.blocks[Friction].stop
        return (self.mean[:, first:] * self._readings.sample.regressors[:, first:]).sum(axis=1)

    def carrying_correction(self, aim: Array) -> Array:
        """The correction that would hold each joint at `aim`, if it had no friction."""
        return -(self.load + self.slip * (aim - self.output_centre)) / (1 + self.slip)

    # Commands and measurements

    def in_own_units(self, commands: Array) -> Array:
        """Commands in the model's units: those of the outputs, measured from the centre."""
        return (commands - self.input_centre) * self._inverse_gain

    def set_input(self, applied: Array) -> None:
        self.commands[:, 0] = self.in_own_units(applied)
        self.history.real = 1  # The latest command is known.

    def distrust_input(self) -> None:
        """The latest command is unknown, so readings are left out while the model remembers it."""
        self.history.guessed = self.commands.shape[1]

    def follow(self, output: Array) -> None:
        """The model learns from moves, so its centre need not follow the output."""

    def measure(self, output: Array, learn: bool = True, resting: list[bool] | None = None) -> None:
        """Take a reading, measured from the centre. Every `stride` of them make a sample."""
        if self.history.cleared:
            self._assume_rest(output)
        self.latest_output = output + self.output_centre
        self._advance(self._no_reading if self.history.guessed else output, learn)

    def miss(self) -> None:
        self._advance(self._no_reading, learn=False)

    def clear_history(self) -> None:
        self.history.cleared = True
        self.history.real = 0
        self.averager.count = 0
        self._readings.discard()

    def _assume_rest(self, output: Array) -> None:
        """After a break, fill the history with the latest command, or else with the output."""
        history = self.history
        history.cleared = False
        if history.real:
            self.commands[:] = self.commands[:, :1]
            history.guessed = 0
        else:
            self.commands[:] = output[:, None]
            history.guessed = round(UNKNOWN_PAST_S * self._settings.rate_hz)

    def _advance(self, output: Array, learn: bool) -> None:
        self._readings.add(output)
        self.history.guessed = max(self.history.guessed - 1, 0)
        self.averager.count = (self.averager.count + 1) % self.stride
        if self.averager.count:
            self.innovation = self._no_reading
        elif learn:
            self._learn_sample(self.learning)
        else:
            self._learn_sample(np.full_like(self.learning, Learning.NOTHING))

    def _learn_sample(self, learning: Indices) -> None:
        sample = self._readings.take(self.path_regressors)
        bank = estimator.arrays_of(self.estimator, self.structure)
        has_learnt = estimator.learn(
            bank, sample, learning, self._estimate, self._noise, self._doubts, self._sample_s
        )
        if has_learnt:
            self.learnt += self.stride
        self.samples += 1
        self.innovation = self._noise.innovation.copy()
        self.innovation_variance = self._noise.innovation_variance.copy()
        self._merge()

    def _merge(self) -> None:
        estimator.merge(
            estimator.arrays_of(self.estimator, self.structure),
            self._readings.sample.regressors,
            self._usual_lag_s,
            self._shape_lags_s,
            self._estimate,
        )

    # Changes of the estimate from outside

    def forget_load(self) -> None:
        """A drive's own loop hides a payload's inertia, so only the offset becomes uncertain."""
        prior_variance = self.estimator.prior.covariance[:, OFFSET, OFFSET]
        self.estimator.filter.covariance[:, :, OFFSET, OFFSET] += prior_variance

    def shift_loads(self, changes: Array) -> None:
        self.estimator.filter.mean[:, :, LOAD] += changes
        self._merge()

    def restore_output(self, k: int, mean: Array, covariance: Array) -> None:
        """Give all of joint k's filters this estimate, and equal weights."""
        bank = self.estimator.filter
        bank.mean[:, k] = mean
        bank.covariance[:, k] = covariance
        bank.losses[:, k] = 0.0
        bank.weights[:, k] = 1 / len(bank.weights)
        self._merge()

    def recall(self, memory: Memory) -> None:
        self.estimator.set_moments(memory.mean, memory.covariance)
        self.noise[:] = memory.noise
        self._merge()

    def repair(self) -> None:
        super().repair()
        self._merge()

    # Checkpoints

    def _arrays(self) -> dict[str, Array]:
        return {
            **self.estimator.arrays(),
            "centre": self.centre,
            "noise": self.noise,
            "least_noise": self.least_noise,
            "path_regressors": self.path_regressors,
            "regressors": self._readings.sample.regressors,
        }

    def state(self) -> State:
        history = self.history
        return {name: array.copy() for name, array in self._arrays().items()} | {
            "kind": self.KIND,
            "drives": self.structure.drives.state(),
            "commands": self.commands.copy(),
            "learning": self.learning.tolist(),
            "readings": self._readings.state(),
            "doubts": [self._doubts.large_in_a_row.tolist(), self._doubts.spikes.tolist()],
            "counts": [self.samples, self.learnt, self.averager.count],
            "history": [history.real, history.guessed, history.cleared],
        }

    @classmethod
    def from_state(cls, settings: Settings, state: State) -> "DriveModel":
        drives = Drives.from_state(state["drives"])
        model = cls(settings, state["centre"][: settings.n_outputs], drives)
        fill_arrays(model._arrays(), state)
        if state["commands"].shape == model.commands.shape:
            fill_arrays({"commands": model.commands}, state)
        else:  # The rate is a little different, so only the latest command carries over.
            model.commands[:] = state["commands"][:, :1]
        model.learning[:] = state["learning"]
        model._readings.restore(state["readings"])
        model._doubts.large_in_a_row[:], model._doubts.spikes[:] = state.get("doubts", (0, 0))
        model.samples, model.learnt, phase = state["counts"]
        model.averager.count = phase % model.stride
        model.history.real, model.history.guessed, model.history.cleared = state["history"]
        model._merge()
        return model
