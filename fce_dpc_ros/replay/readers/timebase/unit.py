"""The unit of a column of times: the one that is stated, the one that is evident, or a question."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....errors import DataError
from ...request import TIME_UNITS, Request
from ..series import Doubt

_SPELLINGS = {
    "ns": r"ns|nsecs?|nanos(ec(ond)?s?)?",
    "us": r"[uµμ]s|[uµμ]secs?|micros(ec(ond)?s?)?",
    "ms": r"ms|msecs?|millis(ec(ond)?s?)?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"days?",
    "s": r"s|secs?|seconds?",
}
UNIX_SECONDS, SPREADSHEET_DAYS = (6e8, 4e9), (2e4, 8e4)
# As steps in seconds. Whole minutes up to an hour are a slow logger's; other long steps are not.
SUSPECT_STEP, ABSURD_STEP, LONGEST_STEP = 100, 1000, 3600
SUSPECT_PERIOD_S, ABSURD_PERIOD_S = 3e-5, 5e-7  # for a unit that the header states
# Shorter steps pass for milliseconds if the count starts late, as after a boot, or jitters.
LEAST_COUNTER_STEP, LATE_START, JITTER = 2, 20, 0.03


class Unit(NamedTuple):
    name: str
    why: str
    doubt: Doubt | None = None


def stated_unit(titles: Sequence[str]) -> str | None:
    """From the cells of the column's header. None if they name no unit, or several."""
    found = set()
    for title in titles:
        words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())
        named = (u for u, form in _SPELLINGS.items() if any(re.fullmatch(form, w) for w in words))
        found.add(next(named, None))
    found.discard(None)
    if len(found) > 1:
        raise DataError(f"the header of '{titles[0]}' names two units; give --time-unit")
    return found.pop() if found else None


def unit_of(times: Array, titles: Sequence[str], request: Request) -> Unit:
    """`times` are in order. Raises `DataError` if seconds would be absurd, and nothing tells."""
    if request.time_unit:
        return Unit(request.time_unit, "as --time-unit says")
    steps = np.diff(times)
    if stated := stated_unit(titles):
        doubt = _doubt_of_header(titles[0], stated, times) if (steps > 0).any() else None
        return Unit(stated, "as its header says", doubt)
    if not (steps > 0).any():
        return Unit("s", "for want of a unit")
    step, size = _usual_step(times), float(np.median(abs(times)))
    if SPREADSHEET_DAYS[0] < size < SPREADSHEET_DAYS[1] and np.ptp(times) < 5e-4 * len(times):
        return Unit("d", "as its size shows a spreadsheet's dates")
    for name in ("s", "ms", "us", "ns"):
        seconds = step * TIME_UNITS[name]
        if UNIX_SECONDS[0] < size * TIME_UNITS[name] < UNIX_SECONDS[1] and _is_usual(seconds):
            return Unit(name, "as its size shows Unix time")
        if request.period and abs(seconds / request.period - 1) < 0.1:
            return Unit(name, "as only that agrees with --period")

    question = (
        f"'{titles[0]}' states no known unit, and its rows are {step:.6g} apart. Give --time-unit: "
        "s, ms, us or ns"
    )
    if step >= ABSURD_STEP and not _is_usual(step):
        raise DataError(question)
    late = times[0] > LATE_START * step
    jitters = np.mean(abs(steps / step - 1) > JITTER) > 0.1 and (steps > 0).all()
    unknown_unit = len(titles) > 1 or re.search(r"[(\[].+[)\]]", titles[0])
    if not _is_usual(step) or (step >= LEAST_COUNTER_STEP and (late or jitters or unknown_unit)):
        doubt = Doubt("time unit", f"The time may not be in seconds: {question}.")
        return Unit("s", "for want of a unit", doubt)
    return Unit("s", "which is plausible; if not, give --time-unit")


def _doubt_of_header(title: str, unit: str, times: Array) -> Doubt | None:
    """Headers are wrong too, as when a script converts a column and keeps its title."""
    step, size = _usual_step(times), float(np.median(abs(times)))
    seconds = step * TIME_UNITS[unit]
    question = (
        f"'{title}' says that it is in {unit}, which would put its rows {seconds:.3g} s apart. "
        "Give --time-unit: s, ms, us or ns"
    )
    is_unix_time = UNIX_SECONDS[0] < size < UNIX_SECONDS[1] and step < 1
    if TIME_UNITS[unit] < 1 and (seconds < ABSURD_PERIOD_S or is_unix_time):
        raise DataError(question)
    too_quick = TIME_UNITS[unit] < 1 and seconds < SUSPECT_PERIOD_S
    if too_quick or (unit == "s" and step >= ABSURD_STEP and not _is_usual(step)):
        return Doubt("time unit", f"The time's unit may be wrong: {question}.")
    return None


def _usual_step(times: Array) -> float:
    """Over runs of rows, so that neither bursts nor a gap mislead."""
    rows = max(len(times) // 4, 1)
    return float(np.median(times[rows:] - times[:-rows]) / rows or np.ptp(times) / len(times))


def _is_usual(step: float) -> bool:
    minutes = step / 60
    return step < SUSPECT_STEP or (step <= LONGEST_STEP and abs(minutes - round(minutes)) < 0.02)
