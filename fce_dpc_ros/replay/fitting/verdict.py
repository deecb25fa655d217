"""Whether the model can be trusted; if not, the cause, and what to record next."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Array, Mask
from ...core.startup.holding import held_outputs
from ...core.supervision.screen import is_overflow, overflow_advice
from ...errors import DataError
from ..readers.series import Doubt
from ..readers.timebase.sources import unlabelled_sources
from .analysis import Analysis, DriveAnalysis
from .drives import LONGEST_LAG_S, best_delay
from .grid import SAME_PERIOD, Grid, at_stride
from .influence import both_ways, influence, responds
from .playback import RATE_LIMITS
from .responses import responses

TOO_SHORT, SHORT = 100, 200  # samples learnt from
USEFUL_RATIO = 0.9  # to the error of repeating the last value, one step or T steps ahead
HARMFUL_RATIO = 1.5  # likewise; past this, doing well at the other distance is no excuse
LEAST_MOVES = 3
SHORT_RUN = 30  # samples between gaps
FAINT, DOMINANT = 0.15, 4.0  # an influence, and the ratio of one to another
LEAST_REPEATS, REGULAR = 0.3, 0.8  # shares of the samples, and of the runs of equal ones
SMOOTH = 0.4
ECHOED = 0.95  # of the moves; a coarse encoder on a good drive matches far fewer
FOLLOWS = 0.85  # the spread of a drive's error against its command's; 1 if it never moves
EARLY_SAMPLES, WIDEST_BAND = 20, 1.5  # of a step response, and against its size
Figures = dict[str, Any]
WORTH_TRYING = "The model predicts this plant, so the controller is worth trying."
# Under tight control an output hardly moves, so these can be true of a model that serves well.
SHORT_SIGHTED = "The model predicts this plant only a short way ahead, so try it with care."
FAR_SIGHTED = "The model predicts only this plant's slower motion, so try it with care."
SOME_JOINTS = "The model predicts only some of the joints, so try it with care."
OVERFLOW_JUMP = 0.8  # of all that an output spans


def judge(analysis: Analysis, figures: Figures) -> tuple[str | None, str]:
    """The cause of distrust, if any, and what the model alone supports."""
    ratios, used = _ratios(analysis, figures), analysis.used
    worst = ratios[used if used.any() else ~used].max(axis=0)
    quality = _quality(worst, figures)
    if len(ratios) > 1:
        quality = f"at worst, {quality}"
    predicted = predicted_outputs(analysis, figures)
    if isinstance(analysis, DriveAnalysis):
        predicts = bool(predicted.any()) and not (worst > HARMFUL_RATIO).any()
        doubts = _doubts_of_drive(analysis, figures, predicts, quality)
    else:
        doubts = _doubts(analysis, figures, bool(predicted.all()), quality)
    if doubt := next(filter(None, doubts), None):
        return doubt
    if (predicted != used).any():
        return None, SOME_JOINTS
    if worst[1] >= 1:
        return None, SHORT_SIGHTED
    return None, FAR_SIGHTED if worst[0] >= 1 else WORTH_TRYING


def predicted_outputs(analysis: Analysis, figures: Figures) -> Mask:
    """Those that were used, and for which the model clearly beats repeating the last value."""
    return _predicts(_ratios(analysis, figures)) & analysis.used


def output_verdicts(analysis: Analysis, figures: Figures) -> list[str]:
    """One output that is predicted well must not speak for another."""
    ratios, verdicts = _ratios(analysis, figures), []
    for k, (own, predicted) in enumerate(zip(ratios, _predicts(ratios), strict=True)):
        if analysis.holds[k]:
            verdicts.append("it holds something, or presses on a stop, so it gets no bound")
        elif not analysis.used[k]:
            verdicts.append("it was hardly moved, so the log says nothing of it")
        elif not np.isfinite(own).any():
            verdicts.append("too little of it was predicted to judge")
        else:
            verdicts.append(f"the model {_how_far(own, predicted)}: {_quality(own, figures)}")
    return verdicts


def _how_far(ratios: Array, is_predicted: bool) -> str:
    if not is_predicted:
        return "does not predict it"
    if ratios[1] >= 1:
        return "predicts it only a short way ahead"
    return "predicts only its slower motion" if ratios[0] >= 1 else "predicts it"


def _ratios(analysis: Analysis, figures: Figures) -> Array:
    """A row per output: its error against repeating the last value, 1 and T samples ahead."""
    pairs = ("one_step_rmse", "persistence_rmse"), ("horizon_rmse", "horizon_persistence_rmse")
    ratios = np.transpose([figures[a] / np.maximum(figures[b], 1e-300) for a, b in pairs])
    return analysis.fair(ratios)


def _predicts(ratios: Array) -> Mask:
    return np.asarray((ratios < USEFUL_RATIO).any(axis=1) & ~(ratios[:, 0] > HARMFUL_RATIO))


def _quality(ratios: Array, figures: Figures) -> str:
    if np.isnan(ratios[0]) and ratios[1] >= 0:
        ahead = f"{figures['horizon']} samples ahead"
        return f"its error is {_share(ratios[1])} of that of repeating the last value {ahead}"
    text = f"its error is {_share(ratios[0])} of that of repeating the last value one sample ahead"
    if ratios[1] >= 0:
        text += f", and {_share(ratios[1])} of it {figures['horizon']} samples ahead"
    return text


def _share(ratio: float) -> str:
    return "under 1%" if ratio < 0.01 else f"{ratio:.0%}"


def _doubts_of_reading(grid: Grid, figures: Figures) -> Iterator[Doubt | None]:
    yield grid.doubt
    gaps = np.count_nonzero(grid.skipped)
    if grid.skipped.sum() > len(grid.time) and gaps > max(len(grid.time) / SHORT_RUN, LEAST_MOVES):
        yield Doubt(
            "unclear time",
            f"Most of the recording is gaps, {gaps} of them, so its period may be that within a "
            "burst. Give the sensor's real --period, and for a table --time none.",
        )
    if (learnt := figures["samples_learnt"]) < TOO_SHORT:
        yield Doubt(
            "too short",
            f"Too short for a trustworthy model: {learnt} of {figures['samples']} samples could be "
            f"learnt from. Record at least {SHORT} without gaps.",
        )


def _doubts_of_drive(
    analysis: Analysis, figures: Figures, predicts: bool, quality: str
) -> Iterator[Doubt | None]:
    """Its prior makes up for little excitation, so ordinary work is log enough."""
    grid, used = analysis.recording, analysis.used
    yield from _doubts_of_reading(grid, figures)
    yield from _overflows(grid)
    if not used.any() and analysis.holds.any():
        yield Doubt(
            "holding",
            f"There is nothing to correct: '{grid.output_names[analysis.holds.argmax()]}' holds "
            "something or presses on a stop, and no other joint moves. A correction would only "
            "squeeze harder. If it is no gripper, record it moving freely.",
        )
    if not used.any():
        yield Doubt("too little excitation", "Nothing was moved. Record its ordinary work.")
    aims = grid.inputs / analysis.controller.settings.feedforward
    most = min(round(3 * LONGEST_LAG_S / grid.period), len(aims) // 4)
    delays = [best_delay(grid.outputs[:, k], aims[:, k], most) for k in np.flatnonzero(used)]
    if LONGEST_LAG_S < (lag := np.median(delays) * grid.period) < most * grid.period:
        yield Doubt(
            "does not follow",
            f"It follows its commands about {lag:.2g} s late, and a correction can make up for "
            f"{LONGEST_LAG_S} s at most. Check whether the log's columns were shifted in time.",
        )
    for k in np.flatnonzero(used):
        name, output = grid.output_names[k], grid.outputs[:, k]
        sources = [aims] if grid.references is None else [aims, grid.references]
        late = ((output[n:], each[: len(each) - n, k]) for each in sources for n in range(4))
        if any(_is_echo(*pair) for pair in late):
            yield Doubt(
                "wrong channel",
                f"'{name}' is only a copy of its command: the feedback is an echo. Record what a "
                "sensor measures. Mock hardware has none, an LBR needs open_loop: false, and some "
                "datasets give the next state as the action.",
            )
        if not (output - aims[:, k]).std() < FOLLOWS * aims[:, k].std():
            yield Doubt(
                "does not follow",
                f"'{name}' does not follow its command, as a drive would. Check the channels' "
                "order, and leave out any time in which it was disabled with --start and --end.",
            )
        if analysis.live is None:
            yield unlabelled_sources(name, output, grid.inputs)
    if analysis.live is None:
        yield _swapped(grid, not predicts) if used.all() else None
        # The law for drives passes over repeated readings by itself.
        if (doubt := _repeats(grid, analysis.stride, not predicts)) and (
            doubt.cause != "slow sensor" or not predicts
        ):
            yield doubt
        yield _rate_out_of_range(grid, quality)
    if not predicts:
        yield Doubt(
            "poor prediction",
            f"The model predicts poorly: {quality}. Record smooth moves that it can follow.",
        )


def _doubts(
    analysis: Analysis, figures: Figures, predicts: bool, quality: str
) -> Iterator[Doubt | None]:
    """Those that would explain the others come first."""
    grid, is_own_run = analysis.recording, analysis.live is not None
    yield from _doubts_of_reading(grid, figures)
    yield from _wrong_columns(grid)
    yield from _overflows(grid)
    moves = figures["input_moves"]
    fails = not (predicts and all(figures["responds"]) and moves.min() >= LEAST_MOVES)
    if not is_own_run:
        for name, output in zip(grid.output_names, grid.outputs.T, strict=True):
            yield unlabelled_sources(name, output, grid.inputs)
        yield _swapped(grid, fails)
        yield _repeats(grid, analysis.stride, fails)
        yield _only_held(grid) if all(figures["responds"]) else None
    if moves.min() < LEAST_MOVES:
        yield Doubt(
            "too little excitation",
            f"Too little excitation: '{grid.input_names[moves.argmin()]}' moved only "
            f"{moves.min()} times. Record it stepping up and down at least ten times.",
        )
    if fails:
        yield _too_fast_for_the_plant(analysis)
    if not all(figures["responds"]):
        yield Doubt(
            "too little excitation",
            f"Too little excitation: '{grid.output_names[figures['responds'].index(False)]}' did "
            "not measurably follow the inputs. If these are the right channels, record larger "
            "steps of the inputs, or of the reference, each held until the output has moved.",
        )
    if fails:
        yield Doubt(
            "poor prediction",
            f"The model predicts poorly: {quality}. Try a longer --period, or larger moves.",
        )
    if not is_own_run and (unsure := _unsure(analysis)):
        yield _too_fast_for_the_plant(analysis) or unsure
    if not is_own_run:
        yield _rate_out_of_range(grid, quality)


def _rate_out_of_range(grid: Grid, quality: str) -> Doubt | None:
    if RATE_LIMITS[0] <= 1 / grid.period <= RATE_LIMITS[1]:
        return None
    return Doubt(
        "rate out of range",
        f"The node cannot run at {1 / grid.period:.4g} Hz, so no model is "
        f"exported, though this one predicts: {quality}. Check --time-unit, or give a --period "
        f"from {1 / RATE_LIMITS[1]:g} to {1 / RATE_LIMITS[0]:g} s.",
    )


def _wrong_columns(grid: Grid) -> Iterator[Doubt]:
    names, columns = grid.input_names + grid.output_names, np.hstack([grid.inputs, grid.outputs]).T
    for index, (name, values) in enumerate(zip(names, columns, strict=True)):
        if not np.ptp(values):
            yield Doubt(
                "constant channel",
                f"'{name}' is {values[0]:g} throughout. Select another channel, or record while "
                "it is in use and moving.",
            )
        if _counts_time(values, grid.time):
            yield Doubt(
                "wrong channel",
                f"'{name}' only counts up or down, as time does. Select another channel or, if "
                "this is the right one, record it stepping to and fro.",
            )
        earlier = zip(names, columns[:index], strict=False)
        if twin := next((other for other, same in earlier if _is_copy(values, same)), None):
            yield Doubt(
                "wrong channel",
                f"'{name}' is only a copy of '{twin}'. Select a signal that a sensor measures as "
                "the output, and each command once as an input.",
            )


def _overflows(grid: Grid) -> Iterator[Doubt]:
    """A jump across all that an output spans, amid motion the other way."""
    for k, output in enumerate(grid.outputs.T):
        changes = np.diff(output)
        for at in np.flatnonzero(abs(changes[1:-1]) > OVERFLOW_JUMP * np.ptp(output))[:10] + 1:
            around = changes[[at - 1, at + 1]] / changes[at]
            if (abs(around) < 0.1).all() and around.sum() < 0 and is_overflow(*output[at : at + 2]):
                advice = overflow_advice(k, *output[at : at + 2])
                yield Doubt(
                    "overflow",
                    f"In '{grid.output_names[k]}', {advice}, in --params (an angle: output_wrap).",
                )


def _counts_time(values: Array, time: Array) -> bool:
    return any(_is_copy(values, each) for each in (time, np.arange(len(time), dtype=float)))


def _is_copy(values: Array, other: Array) -> bool:
    return bool(np.ptp(other) and abs(np.corrcoef(values, other)[0, 1]) > 1 - 1e-9)


def _is_echo(output: Array, command: Array) -> bool:
    """Nearly all of its moves are exactly the command's. Those across a gap need not be."""
    moves, asked = np.diff(output), np.diff(command)
    same = abs(moves - asked)[asked != 0] < 1e-6 * np.nanstd(command)
    return _is_copy(output, command) or bool(same.sum() > ECHOED * len(same))


def _repeats(grid: Grid, stride: int, fails: bool) -> Doubt | None:
    """Whether an output is renewed only every so many samples."""
    sample = grid.period * stride
    if grid.period < (1 - SAME_PERIOD) * grid.own_period and (fails or sample < grid.own_period):
        return Doubt(
            "period too short",
            f"The period is too short: the outputs come only every {grid.own_period:.4g} s. Leave "
            "out --period, or give at least that.",
        )
    for name, output in zip(grid.output_names, grid.outputs.T, strict=True):
        runs = np.diff(np.flatnonzero(np.diff(output)))
        if len(runs) < 10 or runs.sum() - len(runs) < LEAST_REPEATS * runs.sum():
            continue
        moves = abs(np.diff(output))
        if np.median(moves[moves > 0]) < 1.5 * np.diff(np.unique(output)).min():
            continue  # It moves by one digit or count at a time, so it is only rounded.
        # A coarse sensor also repeats, but for any number of samples, and for one when it is quick.
        shortest = np.sort(runs)[(len(runs) - 1) // 10]
        regular = (runs <= 1.2 * shortest + 1) & (runs >= shortest - 1)
        hold = runs[regular].mean()
        if shortest < 2:
            is_slow = hold > 1.3 and np.mean(runs <= 2) > 0.97
        else:
            is_slow = np.mean(regular | (abs(runs / hold - np.rint(runs / hold)) < 0.1)) > REGULAR
        if is_slow and (fails or stride < hold):
            return Doubt(
                "slow sensor",
                f"The sensor is slower than its topic: '{name}' is renewed only every {hold:.3g} "
                f"samples. Replay with --period {hold * grid.period:.3g}, and run the node at "
                "that rate. If it is a set-point or a command, select the measurement instead.",
            )
    return None


def _only_held(grid: Grid) -> Doubt | None:
    held = held_outputs(grid.log(), len(grid.output_names))
    if not held:
        return None
    return Doubt(
        "too little excitation",
        f"Too little excitation: '{grid.output_names[held[0]]}' is only held at a set-point or on "
        "a very smooth path, or the inputs have no lasting effect on it. Such a log shows the "
        "controller and not the plant. Record ten or more steps of the reference.",
    )


def _unsure(analysis: Analysis) -> Doubt | None:
    """A few smooth moves can be predicted well by very different models."""
    try:
        model = analysis.exportable().model
    except DataError as error:
        return Doubt("too little excitation", f"Too little excitation: {error}.")
    assert model is not None
    low, middle, high = responses(model, 0.0).step[:, :EARLY_SAMPLES] * model.input_scale
    width, size = np.linalg.norm([high - low, middle], axis=(1, 3))
    if (width <= WIDEST_BAND * size).all():
        return None
    return Doubt(
        "too little excitation",
        f"Too little excitation: the recording leaves open how "
        f"'{analysis.grid.output_names[(width - WIDEST_BAND * size).argmax()]}' answers a step. "
        "Record some quick, large steps of the inputs, or of the reference.",
    )


def _swapped(grid: Grid, fails: bool) -> Doubt | None:
    """Under feedback each side moves the other, so a model that predicts needs more against it."""
    forward, backward = both_ways(grid)
    if fails:
        swapped = backward > max(DOMINANT * forward, FAINT) and _commands_as_outputs(grid, 1.0)
    else:
        swapped = backward > max(forward, FAINT) and _commands_as_outputs(grid, DOMINANT)
    if not swapped:
        return None
    return Doubt(
        "swapped",
        f"Input and output seem swapped: '{grid.input_names[0]}' follows "
        f"'{grid.output_names[0]}', and not the reverse. Give the command as --input and the "
        "measurement as --output. If they are right, the log shows only feedback at one set-point: "
        "record steps of the reference.",
    )


def _commands_as_outputs(grid: Grid, factor: float) -> bool:
    """A plant smooths its input, and it is the measurement that keeps near the reference."""
    if grid.references is not None and grid.inputs.shape == grid.outputs.shape:
        of_inputs, of_outputs = (
            np.nanstd(each - grid.references) for each in (grid.inputs, grid.outputs)
        )
        if of_outputs > DOMINANT * of_inputs > 0 or of_inputs > DOMINANT * of_outputs > 0:
            return bool(of_outputs > of_inputs)
    return _roughness(grid.outputs) > factor**0.5 * _roughness(grid.inputs)


def _roughness(signals: Array) -> float:
    """2 for white noise, and near 0 for what changes slowly."""
    spread = np.nanvar(signals, axis=0) + 1e-300
    return float(np.mean(np.nanvar(np.diff(signals, axis=0), axis=0) / spread))


def _too_fast_for_the_plant(analysis: Analysis) -> Doubt | None:
    """Whether the response shows once the samples are averaged."""
    grid, stride = analysis.recording, 4
    least = max(FAINT, DOMINANT * both_ways(grid)[0])
    while len(grid.time) > TOO_SHORT // 2 * stride:
        slower = at_stride(grid, stride)
        # Feedback within a sample would pass for a response, so its latest input is left out.
        lasting = influence(slower.inputs[:-1], slower.outputs[1:])
        shows = lasting > least and _roughness(slower.outputs) < SMOOTH
        if shows and all(responds(analysis.controller.settings, slower)):
            period = slower.period
            return Doubt(
                "period too short",
                f"The period is far too short for this plant: it barely moves in {grid.period:.3g} "
                f"s, but does in {period:.3g}. Replay with --period {period:.3g}, from a recording "
                f"of at least {SHORT * period:.3g} s.",
            )
        stride *= 2
    return None
