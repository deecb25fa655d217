"""Learning from start to finish: the warm-up log until there is a model, then the model."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from ..arrays import Array, State, magnitude
from ..errors import DataError
from ..settings.parameters import LONGEST_DEFAULT_WARMUP, MAX_MAGNITUDE, Settings
from .model import Model
from .startup.first_model import model_from_prior, model_from_warmup, unresponsive
from .startup.gentle import GentleWarmup
from .startup.readiness import attempt
from .startup.time_scale import model_from_log
from .startup.warmup import LONGEST_LOG, Warmup

RETRY_SAMPLES = 25  # between attempts at a first model


def _silence(outputs: Iterable[int]) -> str:
    return (
        f"output {', '.join(map(str, outputs))} did not respond to the inputs; check the wiring "
        "and the rate, or raise warmup_amplitude or warmup_steps"
    )


class Learner:
    """`problem` says why there is no model yet; `gave_up` that more excitation will not help."""

    GENTLE_WARMUP: ClassVar[type[GentleWarmup]] = GentleWarmup

    def __init__(self, settings: Settings) -> None:
        self.model: Model | None = None
        self.frozen = False
        self.start_again(settings, 1)

    def start_again(self, settings: Settings, hold: int) -> None:
        """`hold` measurements repeat each of the sensor's readings."""
        gentle = settings.has_own_start or settings.has_baseline
        self.warmup = (
            self.GENTLE_WARMUP(settings, settings.chooses_stride) if gentle else Warmup(settings)
        )
        self.hold, self.problem = hold, ""
        self._attempted_at = -1
        self.gave_up = self._just_warmed_up = False

    @property
    def samples_per_level(self) -> int:
        """Measurements in a level of the test signal."""
        return self.hold * (
            self.warmup.probe.samples_per_level if isinstance(self.warmup, GentleWarmup) else 1
        )

    @property
    def measurements(self) -> int:
        """How many make one sample of the model."""
        return self.model.measurements if self.model else self.hold

    def seeks_hold(self, settings: Settings) -> bool:
        """Whether it could still adapt to a sensor that repeats its readings."""
        return self.model is None and settings.chooses_stride

    def accepts_output(self, output: Array) -> bool:
        """Whether it can be a measurement at all."""
        if self.model is None:
            return magnitude(output) < MAX_MAGNITUDE
        return self.model.can_measure(output)

    def prepare(self, settings: Settings, output: Array) -> None:
        """Get ready to learn from a reading. The first model is made here, once the data allows."""
        self._just_warmed_up = False
        if self.model is not None:
            if not self.frozen:
                self.model.follow(output)
        elif not self.gave_up and self._attempted_at != self.warmup.samples:
            self._attempted_at = self.warmup.samples  # A paused log would be fitted over and over.
            if isinstance(self.warmup, GentleWarmup) and settings.warmup_length:
                self._try_gently(settings, self.warmup)
            else:
                self._try_to_start(settings, output)

    def accept(self, settings: Settings, output: Array) -> Array | None:
        """`prepare`, and return the output in the model's units; None if it is no measurement."""
        if not self.accepts_output(output):
            return None
        self.prepare(settings, output)
        return self.model.scaled(output) if self.model else output

    def observe(self, output: Array, held_input: Array) -> None:
        """Take a reading that another controller answers."""
        if self.model:
            self.model.measure(self.model.scaled(output), not self.frozen)
        else:
            self.warmup.add(output, held_input)

    @staticmethod
    def model_for_log(settings: Settings, log: Array) -> Model:
        """At the prior, and ready to learn from the log's rows [y, u]."""
        return model_from_log(settings, log)

    def adopt(self, settings: Settings, model: Model) -> None:
        """Go on from a model that was learnt elsewhere."""
        self.model = model

    def shift(self, change: Array) -> None:
        """The zero of each channel of [y, u] has moved."""
        (self.model or self.warmup).shift(change)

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
            self.problem = _silence(silent)
            self.gave_up = warmup.excited >= (settings.warmup_steps or LONGEST_DEFAULT_WARMUP)
        else:
            self.model, self.problem = model, ""
            self._just_warmed_up = warmup.excited >= length

    def _try_gently(self, settings: Settings, warmup: GentleWarmup) -> None:
        result = attempt(settings, warmup)
        if result is None:
            return
        self.model, self._just_warmed_up = result.model, warmup.is_driving
        if self.model:
            self.model.hold = self.hold
        self.gave_up = bool(result.silent) and warmup.is_driving and warmup.probe.exhausted
        worth_saying = result.silent and (self.gave_up or not warmup.is_driving)
        self.problem = _silence(result.silent) if worth_saying else ""
        if result.only_held:
            self.problem = "the other controller only holds a set-point; step its reference"

    def test_signal(self, settings: Settings, random: np.random.Generator) -> Array:
        """To add to a baseline's command."""
        warmup = self.warmup
        if isinstance(warmup, GentleWarmup):
            return warmup.test_signal(settings, random)
        return warmup.signal(settings, random) - warmup.centre(settings)

    def sensor_noise(self) -> Array:
        """A deviation per output, as far as it is known."""
        if self.model is not None:
            return np.sqrt(self.model.noise * self.model.stride) * self.model.output_scale
        return getattr(self.warmup, "deviation", np.array([np.inf]))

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
        return self.model.can_apply(applied) if self.model else magnitude(applied) < MAX_MAGNITUDE

    def record_input(self, applied: Array) -> None:
        """Like `set_input`, for a value from outside, which may be anything."""
        if self.accepts_input(applied):
            self.set_input(applied)
        else:
            self.distrust_input()

    def distrust_input(self) -> None:
        """The latest input is unknown, so no regressor that holds it may be learnt from."""
        if self.model is None:
            self.warmup.set_input(np.array(np.nan))
        else:
            self.model.distrust_input()

    def state(self) -> State:
        if self.model is not None:
            return {"model": self.model.state()}
        return {
            "warmup": self.warmup.state(),
            "problem": self.problem,
            "gave_up": self.gave_up,
            "hold": self.hold,
        }

    @classmethod
    def from_state(cls, settings: Settings, state: State) -> "Learner":
        learner = cls(settings)
        learner.hold = state.get("hold", 1)
        if "model" in state:
            learner.model = Model.from_state(settings, state["model"])
            learner.hold = learner.model.hold
        else:
            if "probe" not in state["warmup"]:
                learner.warmup = Warmup.from_state(settings, state["warmup"])
            elif isinstance(learner.warmup, GentleWarmup):
                learner.warmup.restore(state["warmup"])
            learner.problem, learner.gave_up = state["problem"], state["gave_up"]
        return learner
