"""One run of `auto`, which is given only channel counts, limits and `input_initial`."""

import functools
from typing import Any, NamedTuple

from fce_dpc_ros import Controller
from fce_dpc_ros.settings.validation import resolve

from .rivals import find_task
from .scoring import Score, run, score


class Trial(NamedTuple):
    score: Score
    alarms: dict[str, Any]  # those that were raised


def controller_without(parameters: dict[str, Any], addition: str = "") -> Controller:
    settings = resolve(parameters)
    if addition:
        if not isinstance(getattr(type(settings), addition, None), functools.cached_property):
            raise ValueError(f"'{addition}' is no cached property of Settings, so it would stay on")
        vars(settings)[addition] = False  # where the cached property would keep its value
    return Controller(settings)


def raised(controller: Controller) -> dict[str, Any]:
    alarms = {**controller.alarms(), "stopped": controller.stopped or controller.learner.problem}
    return {name: count for name, count in alarms.items() if count}


def trial(
    kind: str, number: int, options: dict[str, Any] | None = None, without: str = ""
) -> Trial:
    task = find_task(kind, number)
    controller = controller_without(
        {**task.parameters, "seed": number + 1, **(options or {})}, without
    )
    return Trial(score(task, *run(task, controller, 1)), raised(controller))
