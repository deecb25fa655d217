"""Who commands, the baseline or the learnt controller, and why."""

import numpy as np

from ..arrays import Array, State
from ..settings.parameters import Settings
from ..storage.stateful import Stateful
from .model import Model
from .startup.baseline import BaselineWatch, Pid, opposed_channel
from .startup.probe import AMPLE, Probe

TRIAL_SAMPLES = 30  # of good predictions, to earn the command
SURPRISE = 25.0  # ε²/σ²
FAILING, FAILING_MEMORY = 0.6, 0.93  # share of recent samples that were a surprise
SCORE_SAMPLES, LEAST_SCORED, WORSE = 300, 60, 1.15
FIRST_WAIT, LONGEST_WAIT = 150, 5000  # samples before another try; it doubles each time
LONGEST_DIAGNOSIS = 60  # samples that it takes to find an output silent


def _wait_after(earlier_handbacks: int) -> int:
    return min(FIRST_WAIT << min(earlier_handbacks, 10), LONGEST_WAIT)


class Rival(Stateful):
    """What the baseline would have made of the same disturbances and references.

    The model is linear, so only the difference that the baseline's commands make is simulated.
    """

    SAVED = ("_pid", "_difference", "_command", "_squares", "_samples")

    def __init__(self, settings: Settings, model: Model) -> None:
        self._pid = Pid(settings, settings.period * model.stride)
        self._difference = np.zeros((model.structure.order, model.structure.width))
        self._indices = model.structure.regressor_indices(1)[0]
        self._command, self._squares = np.zeros(settings.n_inputs), np.zeros(2)
        self._samples = 0

    def restart(self, pid: Pid) -> None:
        self._pid.restore(pid.state())
        self._difference[:] = self._squares[:] = self._samples = 0

    def is_better(self, settings: Settings, model: Model, error: Array) -> bool:
        rows, p = self._difference, len(error)
        if self._samples:
            rows[-1, p:] = (self._command - model.latest_input) / model.input_scale
        extra = (model.estimator.coefficients() @ np.append(rows, 0.0)[self._indices]).clip(
            -1e6, 1e6
        )
        rows[:-1], rows[-1, :p] = rows[1:], extra
        errors = error / model.output_scale - [0 * extra, extra]
        wanted = self._pid.step(settings, errors[1] * model.output_scale)
        last, slew = (
            self._command if self._samples else model.latest_input,
            model.slew * model.stride,
        )
        self._command = wanted.clip(last - slew, last + slew)
        self._samples += 1
        self._squares += (errors**2 @ settings.output_weight - self._squares) / min(
            self._samples, SCORE_SAMPLES
        )
        # Both errors hold the sensor's noise, which is no controller's doing.
        ours, theirs = (
            self._squares - min(model.noise @ settings.output_weight, self._squares.min()) / 2
        )
        return self._samples > LEAST_SCORED and bool(ours > WORSE * theirs)


class Authority(Stateful):
    """`reason` says why the baseline commands, and is empty while the learnt controller does."""

    SAVED = (
        *("pid", "probe", "reason", "handbacks", "_watch", "_proven", "_wait", "_trial"),
        *("_surprised", "_scores", "_last_output", "_testing", "_ticks"),
    )

    def __init__(self, settings: Settings) -> None:
        p = settings.n_outputs
        self.pid, self._watch = Pid(settings, settings.period), BaselineWatch(p)
        self.probe = Probe(settings.n_inputs, may_slow=False)
        self.reason, self.handbacks = "there is no model yet", 0
        self._rival: Rival | None = None
        self._proven, self._testing = False, True
        self._wait = self._trial = self._ticks = 0
        self._surprised, self._scores, self._last_output = 0.0, np.zeros((2, p)), np.full(p, np.nan)

    def objection(
        self, settings: Settings, signals: tuple[Array, Array, Array], noise: Array
    ) -> str:
        """Why the baseline must stop, if so. Once it has held the plant, it is trusted."""
        return (
            "" if self._proven else self._watch.problem(settings, signals, noise, self.probe.tempo)
        )

    @property
    def is_swaying(self) -> bool:
        return not self._proven and self._watch.is_swaying

    def wrong_sign(self, settings: Settings, model: Model) -> str:
        if self._proven or (k := opposed_channel(settings, model)) is None:
            return ""
        return f"the baseline has the wrong sign: input {k} moves output {k} the other way"

    def test_signal(self, settings: Settings, random: np.random.Generator) -> Array:
        """For a model that has yet to prove itself. It goes on as in the warm-up."""
        if not self._testing or self.is_swaying:
            return np.zeros(settings.n_inputs)
        if not self._ticks % self.probe.tempo:
            self.probe.beats = 1
            self.probe.beat(np.full(settings.n_inputs, AMPLE), random)
        self._ticks += 1
        return self.probe.signal * settings.amplitude

    def review(self, settings: Settings, model: Model, error: Array, trouble: str) -> None:
        """Call for each sample of the model. `trouble` is any that the learnt controller is in."""
        squares = model.innovation**2
        if np.isfinite(squares).all():
            surprised = (squares > SURPRISE * model.noise).any()
            self._surprised += (1 - FAILING_MEMORY) * (surprised - self._surprised)
        if self.reason:
            self._try_model(settings, model, squares)
        elif trouble or self._surprised > FAILING:
            self._hand_back(trouble or "the model's predictions failed", testing=True)
        elif self._rival and self._rival.is_better(settings, model, error):
            self._hand_back("it tracks better than the learnt controller did", testing=False)

    def acquit(self) -> None:
        """An output was silent, so a hand-back just before that was found is taken back."""
        if self.reason and self._rival and self.handbacks:
            waited = _wait_after(self.handbacks - 1) - self._wait
            if waited < LONGEST_DIAGNOSIS:
                self._rival.restart(self.pid)
                self.reason, self._surprised = "", 0.0

    def _try_model(self, settings: Settings, model: Model, squares: Array) -> None:
        change = (model.latest_output - self._last_output) / model.output_scale
        self._last_output, self._wait = model.latest_output.copy(), max(self._wait - 1, 0)
        if not self.handbacks:
            self.reason = "the model is on trial"
        if not np.isfinite(squares + change).all():
            return
        self._trial = 0 if self._surprised > FAILING / 3 else self._trial + 1
        self._scores += (np.array([squares, change**2]) - self._scores) / TRIAL_SAMPLES
        predicts = (self._scores[0] <= self._scores[1]) | np.equal(settings.output_weight, 0)
        if self._trial >= TRIAL_SAMPLES and not (self._wait or self.is_swaying) and predicts.all():
            self._rival = self._rival or Rival(settings, model)
            self._rival.restart(self.pid)
            self.reason, self._proven = "", True

    def _hand_back(self, reason: str, testing: bool) -> None:
        self._wait = _wait_after(self.handbacks)
        self.reason, self.handbacks, self._testing = reason, self.handbacks + 1, testing
        self._trial = 0

    def state(self) -> State:
        return {**super().state(), "rival": self._rival and self._rival.state()}

    def resume(self, state: State, settings: Settings, model: Model | None) -> None:
        self.restore(state)
        if model and state["rival"]:
            self._rival = Rival(settings, model)
            self._rival.restore(state["rival"])
