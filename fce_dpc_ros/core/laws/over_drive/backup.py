"""Each joint's estimate from before its present error, to go back to if the joint is blocked."""

from typing import NamedTuple

from ....compiled import Array3, Matrix, Vector, dot, helper, kernel
from ....records import Table
from ....storage.stateful import Stateful
from .model import DriveModel
from .observation import Observation
from .readings import Sample
from .terms import Backlash, Friction


class Copy(NamedTuple):
    """θ̂, Σ and σ² of each joint."""

    mean: Matrix
    covariance: Array3
    noise: Vector


class Layout(NamedTuple):
    """Places in θ."""

    first_term: int  # The shapes come before it.
    backlash: int
    friction: int


@helper
def _most_friction(mean: Vector, covariance: Matrix, layout: Layout) -> float:
    """f + σ_f / 3, where f is the backlash plus the friction, and σ_f is its deviation.

    Friction is learnt only in motion, so at first σ_f is all that is known of it.
    """
    backlash = layout.backlash
    friction = layout.friction
    estimate = -mean[backlash] - mean[friction]
    variance = covariance[backlash, backlash] + covariance[friction, friction]
    variance += 2 * covariance[backlash, friction]
    return estimate + max(variance, 0.0) ** 0.5 / 3


@kernel
def _compare(
    earlier: Copy, mean: Matrix, sample: Sample, layout: Layout, observations: Table[Observation]
) -> None:
    for k in range(len(observations)):
        seen = observations[k]
        regressors = sample.regressors[k]
        seen.is_measured = sample.is_measured[k]
        seen.shortfall = dot(regressors, earlier.mean[k]) - sample.targets[k]
        of_shapes = regressors[: layout.first_term]
        seen.unexplained = (
            seen.shortfall + dot(of_shapes, mean[k]) - dot(of_shapes, earlier.mean[k])
        )
        seen.friction = _most_friction(earlier.mean[k], earlier.covariance[k], layout)
        seen.earlier_deviation = earlier.noise[k] ** 0.5


@helper
def take(earlier: Copy, present: Copy, k: int) -> None:
    """Replace joint k's backup."""
    earlier.noise[k] = present.noise[k]
    for i in range(earlier.mean.shape[1]):
        earlier.mean[k, i] = present.mean[k, i]
        for j in range(earlier.mean.shape[1]):
            earlier.covariance[k, i, j] = present.covariance[k, i, j]


class Backup(Stateful):
    """A backup is taken from the estimate of one sample ago, which the error has not yet spoilt."""

    SAVED = ("_mean", "_covariance", "_noise", "_last_mean", "_last_covariance", "_last_noise")

    def __init__(self, model: DriveModel) -> None:
        self._mean = model.mean.copy()
        self._covariance = model.covariance.copy()
        self._noise = model.noise.copy()
        self._last_mean = model.mean.copy()
        self._last_covariance = model.covariance.copy()
        self._last_noise = model.noise.copy()
        structure = model.structure
        self._layout = Layout(
            first_term=structure.n_shapes,
            backlash=structure.blocks[Backlash].start,
            friction=structure.blocks[Friction].start,
        )

    @property
    def arrays(self) -> Copy:
        return Copy(self._mean, self._covariance, self._noise)

    @property
    def last(self) -> Copy:
        """The estimate at the latest `keep`."""
        return Copy(self._last_mean, self._last_covariance, self._last_noise)

    def keep(self, model: DriveModel) -> None:
        """Call at the end of each sample."""
        self._last_mean[:] = model.mean
        self._last_covariance[:] = model.covariance
        self._last_noise[:] = model.noise

    def compare(self, model: DriveModel, observations: Table[Observation]) -> None:
        """Fill in what the backup makes of the model's latest sample."""
        _compare(self.arrays, model.mean, model.sample, self._layout, observations)

    def go_back(self, model: DriveModel, k: int) -> None:
        model.noise[k] = self._noise[k]
        model.restore_output(k, self._mean[k], self._covariance[k])
