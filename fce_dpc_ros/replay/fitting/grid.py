"""Puts channels of different rates onto one sequence of samples, using nothing from the future."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array, Indices, Mask
from ...core.estimation.stride import strided
from ...errors import DataError
from ...settings.parameters import SPEED
from ..readers.series import Doubt, Series
from ..readers.timebase.settling import settle
from ..readers.timebase.spacing import GAP, evenly_spaced
from ..request import Request, check_size
from .units import unit_in_title, unit_of_field

SAME_PERIOD = 0.1  # a --period this close to the outputs' own keeps their own sample times


@dataclass
class Grid:
    """One row per sample. `inputs[t]` acts from sample t to the next."""

    period: float
    time: Array  # seconds from the first sample of the recording
    skipped: Indices  # samples lost just before each row
    outputs: Array
    inputs: Array
    references: Array | None
    output_names: list[str]
    input_names: list[str]
    doubt: Doubt | None = None  # about how the recording was read
    own_period: float = 0.0  # of the outputs, whatever --period says
    units: dict[str, str] = field(default_factory=dict)  # by name, where the recording says
    is_from_ros: bool = True
    plug_in_type: str = ""  # what the LeRobot plug-in calls the robot, if it has it
    kinds: tuple[str, ...] = ()  # what each channel of a drive takes, where that is known

    @property
    def takes_speed(self) -> Mask:
        return np.array([kind == SPEED for kind in self.kinds or [""] * len(self.output_names)])

    def log(self, stop: int | None = None) -> Array:
        """Rows [y, u], with a row of NaN at each gap."""
        rows = np.hstack([self.outputs[:stop], self.inputs[:stop]])
        return np.insert(rows, np.flatnonzero(self.skipped[:stop]), np.nan, axis=0)


def at_stride(grid: Grid, stride: int) -> Grid:
    """The means of `stride` samples each, as a model of that stride sees them."""
    if stride == 1:
        return grid
    p = grid.outputs.shape[1]
    rows = strided(np.hstack([grid.outputs, grid.inputs]), p, stride)
    ends = len(grid.time) - 1 - stride * np.arange(len(rows))[::-1]
    lost = np.diff(np.cumsum(grid.skipped)[ends], prepend=0)
    return replace(
        grid,
        period=grid.period * stride,
        time=grid.time[ends],
        skipped=np.rint(lost / stride).astype(int) * (np.arange(len(rows)) > 0),
        outputs=rows[:, :p],
        inputs=rows[:, p:],
        references=None if grid.references is None else grid.references[ends],
    )


def in_window(time: Array, request: Request) -> Mask:
    start = -np.inf if request.start is None else request.start
    end = np.inf if request.end is None else request.end
    inside = (time >= start) & (time <= end)
    if not inside.any():
        raise DataError(f"--start, --end: no sample lies between; they span 0 to {time.max():g} s")
    return inside


def align(series: Sequence[Series], request: Request, notes: list[str]) -> Grid:
    """`series` holds the request's outputs, inputs and references, in that order."""
    p, m = len(request.outputs), len(request.inputs)
    settled = settle(series, request, notes)
    outputs, commands = settled[:p], settled[p:]
    own_periods = [_period(each) for each in outputs]
    slowest, own = outputs[int(np.argmax(own_periods))], max(own_periods)
    period = request.period or own
    origin = slowest.time[0]
    time = slowest.time[in_window(slowest.time - origin, request)]
    if abs(period / own - 1) > SAME_PERIOD:
        time = evenly_spaced(time, period, GAP * max(own, period))
        if period < own:
            notes.append(f"--period is shorter than the outputs' own, {own:.4g} s, so they repeat.")
    check_size(len(time))

    slack = 1e-3 * min(period, own)  # for rounding in the stamps
    measured = [
        _held(each, time + slack, GAP * interval)
        for each, interval in zip(outputs, own_periods, strict=True)
    ]
    ends = np.append(time[1:], np.inf)
    ends = np.where(ends - time > GAP * period, time + period, ends)
    applied = [_mean(each, time + slack, ends - slack) for each in commands[:m]]
    usable = np.isfinite(measured + applied).all(axis=0)
    if not usable.any():
        raise DataError("the inputs and outputs do not overlap in time; check --stamps")
    if not usable.all():
        notes.append(
            f"{np.count_nonzero(~usable)} samples lack an input or an output, and were left out"
        )
    time = time[usable]
    lost = np.rint(np.diff(time, prepend=time[0]) / period).astype(int) - 1
    references = [_held(each, time + slack, np.inf) for each in commands[m:]]
    return Grid(
        period,
        time - origin,
        np.maximum(lost, np.diff(np.flatnonzero(usable), prepend=usable.argmax() - 1) - 1),
        np.column_stack(measured)[usable],
        np.column_stack(applied)[usable],
        np.column_stack(references) if references else None,
        [each.name for each in outputs],
        [each.name for each in commands[:m]],
        next((each.doubt for each in settled if each.doubt), None),
        own,
        {each.name: _unit_of(each) for each in series},
        is_from_ros=any(each.topic for each in series),
    )


def _unit_of(series: Series) -> str:
    if series.topic:
        return unit_of_field(series.topic.type, series.field)
    return unit_in_title(series.name)


def _period(series: Series) -> float:
    intervals = np.diff(series.time)
    if not len(intervals):
        raise DataError(f"{series.name} has one sample only; record for longer")
    usual = np.sort(intervals)[(len(intervals) - 1) // 2]
    # The mean cancels jitter, which the median does not.
    return float(f"{intervals[intervals < GAP * usual].mean():.6g}")


def _held(series: Series, time: Array, oldest: float) -> Array:
    """The latest value at each time, or NaN where there is none recent enough."""
    latest = np.searchsorted(series.time, time, side="right") - 1
    recent = (latest >= 0) & (time - series.time[latest] <= oldest)
    return np.where(recent, series.values[latest], np.nan)


def _mean(series: Series, starts: Array, ends: Array) -> Array:
    """The mean of a held command over each interval: what acted on the next sample."""
    ends = np.maximum(ends, starts)
    first, last = (np.searchsorted(series.time, t, side="right") - 1 for t in (starts, ends))
    starts = np.where(first < 0, series.time[0], starts)
    first = np.maximum(first, 0)
    values = np.nan_to_num(series.values - series.values[np.isfinite(series.values).argmax()])
    area = np.append(0.0, np.cumsum(values[:-1] * np.diff(series.time)))
    unknown = np.append(0, np.cumsum(np.isnan(series.values)))

    def integral(index: Indices, time: Array) -> Array:
        return area[index] + values[index] * (time - series.time[index])

    changes = last > first
    span = np.where(changes, ends - starts, 1.0)
    excess = (integral(last, ends) - integral(first, starts)) / span - values[first]
    mean = series.values[first] + np.where(changes, excess, 0.0)
    return np.where((last < 0) | (unknown[last + 1] > unknown[first]), np.nan, mean)
