"""Learning from start to finish: the warm-up log until there is a model, then the model."""

import numpy as np

from ..arrays import Array, State, magnitude
from ..errors import DataError
from ..settings.parameters import LONGEST_DEFAULT_WARMUP, MAX_MAGNITUDE, Settings
from .model import LARGEST_SIGNAL, Model
from .startup.first_model import model_from_prior, model_from_warmup, unresponsive
from .startup.warmup import LONGEST_LOG, Warmup

RETRY_SAMPLES = 25  # between attempts at a first model


class Learner:
    """`problem` says why there is no model yet; `gave_up` that more excitation will not help."""

    def __init__(self, settings: Settings) -> None:
        self.warmup = Warmup(settings)
        self.model: Model | None = None
        self.problem = ""
        self.gave_up = False
        self._just_warmed_up = False

    def accept(self, settings: Settings, output: Array) -> Array | None:
        """Return the output in the model's units, or None if it cannot be a measurement.

        This is also where the first model is made, once the data allows.
        """
        self._just_warmed_up = False
        if not magnitude(output) < MAX_MAGNITUDE:
            return None
        if self.model is None and not self.gave_up:
            self._try_to_start(settings, output)
        if self.model is None:
            return output
        scaled = self.model.scaled(output)
        return scaled if magnitude(scaled) < LARGEST_SIGNAL else None

    def _try_to_start(self, settings: Settings, output: Array) -> None:
        warmup, length = self.warmup, settings.warmup_length
        if length == 0:
            self.model = model_from_prior(settings, output)
            return
        if warmup.samples < length or (warmup.samples - length) % RETRY_SAMPLES:
            return
        try:
            model, responds = model_from_warmup(settings, warmup.log())
        except DataError as error:
            self.problem = f"too many gaps in the measurements: {error}"
            self.gave_up = warmup.excited >= LONGEST_LOG * length
            return
        if silent := unresponsive(settings, responds):
            self.problem = (
                f"output {', '.join(map(str, silent))} did not respond to the inputs; check the "
                "wiring and the rate, or raise warmup_amplitude or warmup_steps"
            )
            self.gave_up = warmup.excited >= (settings.warmup_steps or LONGEST_DEFAULT_WARMUP)
        else:
            self.model, self.problem = model, ""
            self._just_warmed_up = warmup.excited >= length

    def resting_output(self, output: Array) -> Array:
        """The output to hold: the present one, less what the warm-up has just displaced it by."""
        if self._just_warmed_up:
            return np.nanmean(self.warmup.log(self.warmup.excited // 2 + 1), axis=0)[: len(output)]
        return output.copy()

    def set_input(self, applied: Array) -> None:
        if self.model is None:
            self.warmup.set_input(applied)
        else:
            self.model.set_input(applied)

    def miss(self) -> None:
        if self.model is None:
            self.warmup.add_gap()
        else:
            self.model.miss()

    def clear_history(self) -> None:
        if self.model is None:
            self.warmup.add_gap()
        else:
            self.model.clear_history()

    def accepts_input(self, applied: Array) -> bool:
        size = LARGEST_SIGNAL * self.model.input_scale if self.model else MAX_MAGNITUDE
        return bool((abs(applied - (self.model.input_centre if self.model else 0)) < size).all())

    def distrust_input(self) -> None:
        """The latest input is unknown, so no regressor that holds it may be learnt from."""
        if self.model is None:
            self.warmup.set_input(np.array(np.nan))
        else:
            self.model.history.real = 0

    def state(self) -> State:
        if self.model is not None:
            return {"model": self.model.state()}
        return {"warmup": self.warmup.state(), "problem": self.problem, "gave_up": self.gave_up}

    @classmethod
    def from_state(cls, settings: Settings, state: State) -> "Learner":
        learner = cls(settings)
        if "model" in state:
            learner.model = Model.from_state(settings, state["model"])
        else:
            learner.warmup = Warmup.from_state(settings, state["warmup"])
            learner.problem, learner.gave_up = state["problem"], state["gave_up"]
        return learner
