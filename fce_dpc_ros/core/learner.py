"""Learning from start to finish: the warm-up log until there is a model, then the model."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array, State, magnitude
from ..errors import DataError
from ..settings.additions import DRIVER_LIMIT, GENTLE_START, STRIDE, additions_for
from ..settings.parameters import LONGEST_DEFAULT_WARMUP, MAX_MAGNITUDE, Settings
from .model import LARGEST_SIGNAL, Model
from .startup.first_model import model_from_prior, model_from_warmup, unresponsive
from .startup.gentle import GentleWarmup
from .startup.probe import Probe
from .startup.readiness import attempt
from .startup.slew import SlewWatch, find_slew, slewed
from .startup.warmup import LONGEST_LOG, Warmup

RETRY_SAMPLES = 25  # between attempts at a first model


def _silence(outputs: Iterable[int]) -> str:
    return (
        f"output {', '.join(map(str, outputs))} did not respond to the inputs; check the wiring "
        "and the rate, or raise warmup_amplitude or warmup_steps"
    )


class Learner:
    """`problem` says why there is no model yet; `gave_up` that more excitation will not help."""

    def __init__(self, settings: Settings, additions: frozenset[str] | None = None) -> None:
        self._additions = additions = additions_for(settings) if additions is None else additions
        gentle = GENTLE_START in additions
        self.warmup = GentleWarmup(settings, STRIDE in additions) if gentle else Warmup(settings)
        self.model: Model | None = None
        width = settings.n_outputs + settings.n_inputs
        self._slew_watch = SlewWatch(width) if DRIVER_LIMIT in additions else None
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
            if isinstance(self.warmup, GentleWarmup) and settings.warmup_length:
                self._try_gently(settings, self.warmup)
            else:
                self._try_to_start(settings, output)
        if self.model is None:
            return output
        scaled = self.model.scaled(output)
        return scaled if magnitude(scaled) < LARGEST_SIGNAL else None

    def _try_to_start(self, settings: Settings, output: Array) -> None:
        warmup, length = self.warmup, settings.warmup_length
        if length == 0:
            self.model = model_from_prior(settings, output, self._additions)
            return
        if warmup.samples < length or (warmup.samples - length) % RETRY_SAMPLES:
            return
        try:
            model, responds = model_from_warmup(settings, warmup.log(), self._additions)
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
        result = attempt(settings, warmup, self._additions)
        if result is None:
            return
        self.model, self._just_warmed_up = result.model, warmup.is_driving
        self.gave_up = bool(result.silent) and warmup.is_driving and warmup.probe.exhausted
        worth_saying = result.silent and (self.gave_up or not warmup.is_driving)
        self.problem = _silence(result.silent) if worth_saying else ""
        if result.only_held:
            self.problem = "the other controller only holds a set-point; step its reference"

    def finds_driver_limit(self, settings: Settings, frozen: bool) -> bool:
        """Call for each sample of the model. If one is found, the model is fitted anew."""
        model, watch = self.model, self._slew_watch
        assert model is not None
        if watch is None or watch.is_done or frozen or min(model.slew.tolist()) < np.inf:
            return False
        ranges = np.array(settings.input_range)
        if not watch.is_due(model.latest_output, model.latest_input, ranges):
            return False
        slew = find_slew(watch.log, model.structure, 1)
        if found := bool(np.isfinite(slew).any()):
            learnt, model.slew = model.learnt, slew / model.stride
            model.start_from(slewed(watch.log, settings.n_outputs, slew), learn=True)
            model.learnt = learnt
        return found

    @property
    def runaway(self) -> str:
        if isinstance(self.warmup, GentleWarmup) and self.warmup.ran_away:
            return (
                "the plant ran away in the warm-up; give it a baseline (baseline_p, baseline_i, "
                "baseline_d), or correct input_initial"
            )
        return ""

    def test_signal(self, settings: Settings, random: np.random.Generator, later: Probe) -> Array:
        """To add to a baseline's command. `later` is kept ready to carry the signal on."""
        warmup = self.warmup
        if not isinstance(warmup, GentleWarmup):
            return warmup.signal(settings, random) - warmup.centre(settings)
        signal = warmup.test_signal(settings, random)
        later.tempo, later.share[:] = warmup.probe.tempo, warmup.probe.share
        return signal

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
            return {
                "model": self.model.state(),
                "slew": self._slew_watch and self._slew_watch.state(),
            }
        return {"warmup": self.warmup.state(), "problem": self.problem, "gave_up": self.gave_up}

    @classmethod
    def from_state(
        cls, settings: Settings, state: State, additions: frozenset[str] | None = None
    ) -> "Learner":
        learner = cls(settings, additions)
        if "model" in state:
            learner.model = Model.from_state(settings, state["model"], additions)
            if learner._slew_watch and state.get("slew"):
                learner._slew_watch.restore(state["slew"])
        else:
            if "probe" not in state["warmup"]:
                learner.warmup = Warmup.from_state(settings, state["warmup"])
            elif isinstance(learner.warmup, GentleWarmup):
                learner.warmup.restore(state["warmup"])
            learner.problem, learner.gave_up = state["problem"], state["gave_up"]
        return learner
