"""The summary that the node logs when it is configured."""

from collections.abc import Sequence

from ..core.controller import Controller
from ..settings.additions import GENTLE_START
from .graph import Link


def greeting(controller: Controller, links: Sequence[Link]) -> str:
    s = controller.settings
    checkpoint = "none; the model is lost at exit"
    if s.checkpoint_file:
        checkpoint = f"{'resuming from' if controller.model else 'new'} {s.checkpoint_file}"
    lines = [f"{link.side}: {link.topic} ({link.type})" for link in links]
    lines += [
        f"limits: {list(s.input_min)} to {list(s.input_max)}; safe command {list(s.safe)}",
        f"checkpoint: {checkpoint}",
        f"once active: {_intention(controller)}",
    ]
    return "\n  ".join([f"preset {s.preset} at {s.rate_hz:g} Hz", *lines])


def _intention(controller: Controller) -> str:
    s = controller.settings
    swing = f"up to ±{[float(f'{each:.3g}') for each in s.amplitude]}"
    if s.shadow:
        return "it watches, and sends nothing until ~/take_over"
    if s.has_baseline:
        return f"it MOVES THE ROBOT with your PID and a test signal of {swing}, then takes over"
    if controller.model or not s.warmup_length:
        return "it MOVES THE ROBOT to the reference at once"
    length = (
        "until it has a model"
        if GENTLE_START in controller.additions
        else f"for {s.warmup_length} samples or more"
    )
    signal = f"a test signal of {swing} about {list(s.initial)}"
    return f"it MOVES THE ROBOT with {signal} {length}, then controls"
