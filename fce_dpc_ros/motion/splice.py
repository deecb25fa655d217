"""Joins a new trajectory to a path, with no step in position or in speed."""

import math

import numpy as np

from ..arrays import Array
from ..core.angles import unwrapped
from ..core.limits import Envelope, follow
from ..settings.parameters import Numbers
from .clock import gone, quickest_ramp
from .curve import ACCELERATION, POSITION, VELOCITY, Curve, Peaks, fading
from .limits import MotionLimits
from .path import AT_ONCE_S, Path, Section, Trajectory

SHORTEST_BLEND_S = 0.1
# With no `max_acceleration`, a difference in position fades at the trajectory's own acceleration,
# or at this one per s² if that is more, and within this time.
GENTLE_ACCELERATION = 1.0
LONGEST_BLEND_S = 2.0
LONGEST_SPEED_BLEND_S = 0.25  # A difference in speed fades before it has carried the machine far.
FAR = 0.1  # rad or m; a first point that is further off is not just a sagging pose
NEGLIGIBLE = 1e-9
RESTING_SPEED = 1e-3  # as a share of the top speed; a trajectory that ends slower needs no braking


def curve_of(trajectory: Trajectory, start: float, pose: Array, wrap: Numbers) -> Curve:
    """The trajectory's own points, from the path time `start`, with angles near to `pose`."""
    knots = np.full((3, *trajectory.positions.shape), np.nan)
    given = trajectory.positions, trajectory.velocities, trajectory.accelerations
    for derivative, values in enumerate(given):
        if values is not None:
            knots[derivative] = values
    for channel in trajectory.absent:
        knots[POSITION, :, channel] = pose[channel]
        knots[VELOCITY:, :, channel] = 0.0
    knots[POSITION] = unwrapped(knots[POSITION], pose, wrap)
    return Curve(start + trajectory.times, knots)


def led_in(curve: Curve, path: Path, start: float, joined: float) -> Curve:
    """With a piece from the path's state at `start`, if the first point is still to come."""
    if curve.times[0] <= joined:
        return curve
    knots = np.hstack([path.state(start)[:, None], curve.knots])
    return Curve(np.append(start, curve.times), knots)


def stream_section(curve: Curve, path: Path, start: float, joined: float) -> Section:
    """For one short window of a stream. The next will take over, so its end is not braked.

    A window that has begun is joined at a point half-way through what is left of it.
    """
    if curve.times[0] <= joined < curve.end:
        is_kept = curve.times >= (joined + curve.end) / 2
        curve = Curve(curve.times[is_kept], curve.knots[:, is_kept])
        start = joined
    section = Section.of(joined, led_in(curve, path, start, joined))
    unlimited = np.full(curve.knots.shape[2], np.inf)
    return section._replace(asked=Peaks(unlimited, unlimited))


def blended_section(
    curve: Curve, path: Path, start: float, joined: float, limits: MotionLimits, may_wait: bool
) -> Section:
    """The section that blends from the path's motion at `joined` into the curve's.

    Args:
        curve: the new trajectory, whose times count from the path time `start`.
        may_wait: it sets out from rest and has no stamp. If its first point is far off, the
            machine then goes there first, and the trajectory runs that much later.
    """
    before = path.state(joined)
    section = Section.of(joined, led_in(curve, path, start, joined))
    if curve.times[0] > joined and not _can_lead_in(curve, section, before[POSITION], limits):
        section = Section.of(joined, curve)._replace(curve=_extended_back(curve, joined))
    else:
        curve = section.curve

    seconds, offsets = _fade(section, before, limits)
    if may_wait and abs(offsets[0].knots[POSITION]).max() > FAR:
        curve = Curve(curve.times + seconds, curve.knots)
        section = section._replace(curve=curve)
    braking = limits.braking(section.peaks)
    section = section._replace(curve=_with_braked_end(section, braking, limits.period))
    seconds, offsets = _fade(section, before, limits)
    if max(abs(offset.knots[:ACCELERATION]).max() for offset in offsets) < NEGLIGIBLE:
        return section
    return _with_blend(section, curve, before, offsets, seconds, limits)


def _can_lead_in(curve: Curve, led: Section, pose: Array, limits: MotionLimits) -> bool:
    """Whether the way to the first point is a move that was meant, and not a jump."""
    is_due_at_once = curve.times[0] - led.start < AT_ONCE_S
    if len(curve.times) == 1:
        return not is_due_at_once
    own = curve.peaks()
    is_far = abs(curve.knots[POSITION, 0] - pose).max() > FAR + own.speed.max() * AT_ONCE_S
    allowed = own.covering(Peaks(limits.velocity, limits.acceleration))
    return not (is_due_at_once and is_far) and bool(np.less_equal(led.peaks, allowed).all())


def _extended_back(curve: Curve, time: float) -> Curve:
    """With a straight piece from `time` on, which meets the first point at that point's speed."""
    if len(curve.times) == 1:
        return Curve(curve.times, curve.knots * [[[1.0]], [[0.0]], [[0.0]]])
    velocity = curve.value(curve.times[0], VELOCITY)
    knot = np.full((3, 1, len(velocity)), np.nan)
    knot[POSITION] = curve.knots[POSITION, 0] - velocity * (curve.times[0] - time)
    return Curve(np.append(time, curve.times), np.hstack([knot, curve.knots]))


def _with_braked_end(section: Section, braking: Array, period: float) -> Curve:
    """A curve that ends at speed is slowed along itself, so that it comes to rest on its end.

    Seen backwards from the end, that is the quickest start from rest.
    """
    curve = section.curve
    end = curve.end - 1e-7
    if abs(curve.value(end, VELOCITY)).max() <= RESTING_SPEED * section.peaks.speed.max():
        return curve

    def backwards(distances: Array, derivative: int) -> Array:
        return (-1.0) ** derivative * curve.at(end - distances, derivative)

    paces = quickest_ramp(backwards, 0.0, 1.0, braking, period)
    times = curve.end - gone(paces, period)
    count = max(int((times >= max(section.start, curve.times[0])).sum()), 1)
    times = times[:count][::-1].copy()
    paces = paces[:count][::-1]
    knots = np.array([curve.at(times, derivative) for derivative in range(3)])
    knots[VELOCITY] *= paces[:, None]
    knots[ACCELERATION, 1:] = np.nan
    slowed_times = times[0] + period * np.arange(count)
    if paces[0] < 1:  # It is too short to reach its speed, so all that is left of it is braking.
        return Curve(slowed_times + (max(section.start, curve.times[0]) - times[0]), knots)
    is_kept = curve.times < times[0] - NEGLIGIBLE
    return Curve(
        np.append(curve.times[is_kept], slowed_times), np.hstack([curve.knots[:, is_kept], knots])
    )


def _fade(section: Section, before: Array, limits: MotionLimits) -> tuple[float, list[Curve]]:
    """The old motion less the new, as two offsets that fade: one in position and one in velocity.

    Returns the time until both are gone, and the offsets. A cubic that fades a distance d in the
    time T peaks at 1.5 d/T and 6 d/T². One that fades a velocity v peaks at 4 v/T.
    """
    start, peaks = section.start, section.peaks
    distance = before[POSITION] - section.curve.value(start)
    new_velocity = section.curve.value(start, VELOCITY)
    slip = before[VELOCITY] - new_velocity

    # Each offset has half of the spare acceleration. If none is spare, it cannot wait for ever.
    spare = np.maximum(limits.acceleration - peaks.acceleration, limits.acceleration / 4) / 2
    velocity = np.minimum(limits.velocity, np.maximum(limits.hard_velocity, peaks.speed.max()))
    spare_speed = np.maximum(velocity - peaks.speed, velocity / 4)
    usual = max(
        peaks.acceleration.max(), GENTLE_ACCELERATION, 6 * abs(distance).max() / LONGEST_BLEND_S**2
    )
    top_speed = max(abs(before[VELOCITY]).max(), abs(new_velocity).max())
    firm = max(usual, 4 * top_speed / LONGEST_SPEED_BLEND_S)

    moving_s = max(
        np.sqrt(6 * abs(distance) / np.minimum(spare, usual)).max(),
        (1.5 * abs(distance) / spare_speed).max(),
        SHORTEST_BLEND_S,
    )
    slowing_s = (4 * abs(slip) / np.where(np.isfinite(spare), spare, firm)).max()
    slowing_s = max(slowing_s, SHORTEST_BLEND_S)
    zero = np.zeros(len(slip))
    offsets = [fading(start, moving_s, distance, zero), fading(start, slowing_s, zero, slip)]
    return float(max(moving_s, slowing_s)), offsets


def _blend_times(start: float, seconds: float, period: float) -> Array:
    """Sample times whose spline begins at `start`, and lasts a little over so many seconds."""
    return start + period * (np.arange(math.ceil(seconds / period) + 4) - 0.5)


def _fading_rows(offsets: list[Curve], times: Array) -> Array:
    """The sum of the offsets. The first two rows give its position and velocity at the start."""
    moving, slowing = offsets
    rows = moving.at(times) + slowing.at(times)
    since_start = (times[:2] - moving.times[0])[:, None]
    rows[:2] = moving.knots[POSITION, 0] + since_start * slowing.knots[VELOCITY, 0]
    return rows


def _with_blend(
    section: Section,
    points: Curve,
    before: Array,
    offsets: list[Curve],
    seconds: float,
    limits: MotionLimits,
) -> Section:
    """Add the offsets, as far as that keeps within the limits and beyond no point.

    Each joint stays between the trajectory's `points` and where the old motion could stop.
    """
    period = limits.period
    peaks = Peaks(
        np.maximum(section.peaks.speed, abs(before[VELOCITY])), section.peaks.acceleration
    )
    braking = limits.braking(peaks)
    fade_acceleration = sum(offset.peaks().acceleration for offset in offsets)
    is_given = np.isfinite(limits.acceleration)
    braking = np.where(
        is_given, braking, np.maximum(braking, peaks.acceleration + fade_acceleration)
    )
    speed = np.maximum(np.minimum(limits.velocity, limits.hard_velocity), section.peaks.speed)
    stop = before[POSITION] + before[VELOCITY] * (abs(before[VELOCITY]) / (2 * braking) + period)
    unlimited = np.full(len(speed), np.inf)
    envelope = Envelope(stop, stop, speed * period, braking * period**2, unlimited)
    envelope = envelope.including(np.vstack([before[POSITION], points.knots[POSITION]]))

    fading_rows = len(_blend_times(section.start, seconds, period))
    while True:  # The blend ends when it has caught up, at the latest when the trajectory rests.
        times = _blend_times(section.start, seconds, period)
        new = section.curve.at(times)
        new[0] = new[1] - period * section.curve.value(section.start, VELOCITY)
        wanted = new + _fading_rows(offsets, times)
        box = envelope.including(points.at(times))
        rows = follow(wanted.clip(box.lowest, box.highest), wanted[:2], new, box)
        has_joined = abs(rows - new).max(axis=1) < NEGLIGIBLE * (1 + abs(new).max())
        ends = np.flatnonzero((has_joined[:-1] & has_joined[1:])[fading_rows - 2 :])
        if len(ends):
            break
        seconds *= 2

    rows = rows[: fading_rows + ends[0]]
    added = rows - new[: len(rows)]
    added[-2:] = 0.0
    speeds = abs(np.diff(rows, axis=0)).max(axis=0) / period
    return section._replace(
        blend=Curve.spline(times[0], period, added),
        peaks=Peaks(np.maximum(peaks.speed, speeds), peaks.acceleration),
    )
