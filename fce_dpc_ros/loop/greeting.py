"""The summary that the node logs when it is configured."""

from collections.abc import Sequence

from ..core.controller import Controller
from ..core.laws.standalone.hold import MAX_HOLD
from .graph import Link


def greeting(controller: Controller, links: Sequence[Link]) -> str:
    s = controller.settings
    checkpoint = "none; the model is lost at exit"
    if s.checkpoint_file:
        checkpoint = f"{'resuming from' if controller.model else 'new'} {s.checkpoint_file}"
    lines = [f"{link.side}: {link.topic} ({link.type})" for link in links]
    safe = "is the last one sent" if s.hold_on_fault else list(s.safe)
    safe = "is a stop along the path" if s.streams_plans else safe
    lines += [
        f"limits: {list(s.input_min)} to {list(s.input_max)}; safe command {safe}",
        f"checkpoint: {checkpoint}",
        f"once active: {_intention(controller)}",
    ]
    return "\n  ".join([f"preset {s.preset} at {s.rate_hz:g} Hz", *lines])


def _rounded(values: Sequence[float]) -> list[float]:
    return [float(f"{each:.3g}") for each in values]


def _intention(controller: Controller) -> str:
    s = controller.settings
    if s.shadow:
        return "it watches, and sends nothing until ~/take_over"
    if s.streams_plans:
        bound = _rounded(s.correction_bound)
        return f"it MOVES THE ROBOT along each trajectory that it gets, corrected by up to ±{bound}"
    ready = controller.model is not None or not s.warmup_length or s.corrects_a_drive
    gentle = s.has_own_start or s.has_baseline
    signal = f"a test signal of up to ±{_rounded(s.largest_amplitude)}"
    if s.warmup_signal == "white" and not gentle:
        signal = f"a random test signal with a deviation of {_rounded(s.amplitude)}"
    if s.has_baseline:
        correction = f"a correction of at most ±{_rounded(s.correction_bound)}"
        added = correction if ready else f"{signal} until it has a model, then {correction}"
        return f"it MOVES THE ROBOT with your baseline, and adds {added}"
    if ready:
        return "it MOVES THE ROBOT to the reference at once"
    length = "until it has a model" if gentle else f"for {s.warmup_length} samples or more"
    if gentle:
        hold = _rounded([MAX_HOLD * span for span in s.input_range])
        length = f"(and up to ±{hold} more, if it drifts) {length}"
    return f"it MOVES THE ROBOT about {list(s.initial)} with {signal} {length}, then controls"
