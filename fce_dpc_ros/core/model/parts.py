"""What a model is made of. `memory` and `saving` copy these, and `model` updates them."""

import numpy as np

from ...arrays import Array
from ...settings.parameters import Settings
from ...settings.validation import FIRST_BANK
from ..estimation.adaptation import BankEstimator, Estimator, NewtonEstimator
from ..estimation.arx import Structure
from ..estimation.history import History
from ..estimation.identification import NOISE_FLOOR
from ..estimation.outliers import OutlierGate
from ..estimation.prior import Prior, build_prior
from ..estimation.split_bank import SplitBank
from ..estimation.stride import Averager
from .units import Units


class Parts(Units):
    """`innovation`, its variance and `noise`, σ², are in the model's units. `latest_output` and
    `latest_input` are the latest sample and the input before it, in their own units.
    """

    KIND = "arx"  # in checkpoints

    def __init__(
        self,
        settings: Settings,
        order: int,
        centre: Array,
        scale: Array,
        prior: Prior | None = None,
        structure: Structure | None = None,
    ) -> None:
        p, m = settings.n_outputs, settings.n_inputs
        super().__init__(centre, scale, p, settings.moves_centre)
        self._settings = settings
        self.structure = structure = structure or Structure(
            p, m, order, settings.offset_variance > 0, separate=settings.separates_channels
        )
        # Under a feedforward an input travels with its output, so its centre moves too.
        self._travels = np.append(np.ones(p), np.not_equal(settings.feedforward, 0))
        self.history, self.averager = History(structure), Averager(1, p, m)
        self.estimator = self._new_estimator(prior or build_prior(settings, structure, scale))
        self.gate = OutlierGate(structure, settings.outlier_threshold or 0.0)
        self.noise, self.least_noise = np.ones(p), np.full(p, NOISE_FLOOR)
        self.innovation, self.innovation_variance = np.full(p, np.nan), np.full(p, np.nan)
        self.latest_output, self.latest_input = self.output_centre.copy(), self.input_centre.copy()
        self.slew = np.full(m, np.inf)  # a driver's own limit on the change of each input
        self.learnt = self.samples = 0
        self.hold = 1  # measurements that repeat each reading of a slow sensor
        self.predicted = True  # whether the latest sample had an innovation of the usual size
        self.masked: dict[int, int] = {}  # see `mask`

    @property
    def outliers(self) -> int:
        return self.gate.rejected

    @property
    def stride(self) -> int:
        """How many readings make one of the model's samples."""
        return self.averager.stride

    @property
    def measurements(self) -> int:
        """How many measurements do: more than `stride`, if a slow sensor repeats its readings."""
        return self.averager.stride * self.hold

    @property
    def phase(self) -> int:
        """Readings since its latest sample."""
        return self.averager.count

    @property
    def present_output(self) -> Array:
        """The latest sample, or what stands in for it."""
        return self.history.last_output * self.output_scale + self.output_centre

    @property
    def latest_innovation(self) -> Array:
        return self.innovation

    @property
    def deviation(self) -> Array:
        """σ, in each output's own units."""
        return np.sqrt(self.noise) * self.output_scale

    def set_stride(self, stride: int) -> None:
        self.averager.stride, self.averager.acting[:] = stride, self.history.last_input

    def _new_estimator(self, prior: Prior) -> Estimator:
        s = self._settings
        if s.adaptation == "newton":
            return NewtonEstimator(prior, s.alpha_initial, s.alpha_min, s.beta)
        if s.splits_forgetting:
            return SplitBank(prior, s.bank_discount, s.innovation_limit)
        rates = s.bank_forgetting or FIRST_BANK
        return BankEstimator(prior, rates, s.bank_discount, s.innovation_limit)
