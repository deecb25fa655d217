"""The latest values of a stamped signal, which can be read at any time near them."""

from collections import deque

from ..arrays import Array

KEPT = 256  # values, which is half a second at 500 Hz


class Track:
    def __init__(self) -> None:
        self._points: deque[tuple[float, Array]] = deque(maxlen=KEPT)

    @property
    def end(self) -> float:
        return self._points[-1][0] if self._points else -float("inf")

    def add(self, time: float, value: Array, longest_delay: float) -> None:
        """A value that is more than `longest_delay` older than the latest is from a reset clock."""
        if time < self.end - longest_delay:
            self._points.clear()
        if time > self.end:
            self._points.append((time, value))

    def at(self, time: float, reach: float = 0.0) -> Array:
        """On the line through the nearest two, which goes on for `reach` past the last."""
        points, index = self._points, len(self._points) - 1
        while index > 1 and points[index - 1][0] > time:
            index -= 1
        (before, earlier), (after, later) = points[max(index - 1, 0)], points[index]
        if after == before:
            return later
        time = min(max(time, before), after + reach)
        return earlier + (later - earlier) * ((time - before) / (after - before))
