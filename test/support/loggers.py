"""One log, written as a random mixture of the habits of real loggers."""

from datetime import datetime, timedelta

import numpy as np

from .plants import Lag, open_loop_log

ROWS = 400
OUTPUTS, INPUTS = (signal[:, 0] for signal in open_loop_log(Lag(), ROWS, seed=3))


def _clock(form, start=datetime(2026, 3, 1, 23, 59, 57)):
    return lambda t: form(start + timedelta(milliseconds=round(1000 * t)))


# The column's name, the cell below it if there is a row of units, and how a time is written.
CLOCKS = {
    "seconds": ("time", "", lambda t: f"{t:.4f}"),
    "named ms": ("millis", "", lambda t: f"{1500 + 1000 * t:.0f}"),
    "named µs": ("Time [µs]", "", lambda t: f"{1e6 * t:.0f}"),
    "unit below": ("time", "ms", lambda t: f"{1000 * t:.0f}"),
    "ms since boot": ("time", "", lambda t: f"{83_211 + 1000 * t:.0f}"),
    "µs since boot": ("timestamp", "", lambda t: f"{83e6 + 1e6 * t:.0f}"),
    "Unix ms": ("stamp", "", lambda t: f"{1.77e12 + 1000 * t:.0f}"),
    "Unix ns": ("stamp", "", lambda t: str(177 * 10**16 + round(1e9 * t))),
    "32 bits": ("time_us", "", lambda t: str((round(1e6 * t) - 700_000) % 2**32)),
    "16 bits": ("time_ms", "", lambda t: str((round(1e3 * t) - 700) % 2**16)),
    "dates": ("when", "", _clock(lambda t: t.isoformat(timespec="milliseconds"))),
    "mm:ss": ("time", "", _clock(lambda t: t.strftime("%M:%S.%f")[:-3])),
    "four fields": ("time", "", _clock(lambda t: t.strftime("%H:%M:%S:%f")[:-3])),
}
HABITS = (
    *("bursts", "coarse", "jitter", "steps back", "doubled", "newest first", "no reading"),
    *("blank time", "two devices", "row numbers", "serial monitor", "title"),
)


def _stamps(period, habits, random):
    rows = np.arange(ROWS)
    times = period * rows
    if "jitter" in habits:
        times = times + random.uniform(0, 0.2 * period, ROWS)
    if "bursts" in habits:
        size = random.integers(2, 12)
        times = times[rows // size * size] + 1e-4 * (rows % size)
    if "coarse" in habits:
        tick = period * random.choice([2.5, 5, 10])
        times = np.floor(times / tick + 1e-6) * tick
    if "steps back" in habits:
        times = times + random.integers(40, 150) * period * (rows < random.integers(50, 350))
    return times


def write_log(path, seed):
    """Return the true period, and the names of the habits."""
    random = np.random.default_rng(seed)
    period, clock = random.choice([0.005, 0.02, 0.05, 0.25]), random.choice(list(CLOCKS))
    habits = [habit for habit in HABITS if random.random() < 0.17]
    name, unit, written = CLOCKS[clock]
    times = _stamps(period, habits, random)
    rows = [
        [written(t), f"{u:.4f}", f"{y:.4f}"] for t, u, y in zip(times, INPUTS, OUTPUTS, strict=True)
    ]
    if "no reading" in habits:
        placeholder = random.choice(["-9999", "-127", "NaN"])
        for row in random.integers(ROWS, size=3):
            rows[row][2] = placeholder
    if "two devices" in habits:
        others = (
            [written(t + period / 2), f"{-u:.4f}", f"{4 - y:.4f}"]
            for t, u, y in zip(times, INPUTS, OUTPUTS, strict=True)
        )
        rows = [row for pair in zip(rows, others, strict=True) for row in pair]
    if "blank time" in habits:
        rows[random.integers(ROWS)][0] = ""
    rows = [row for row in rows for _ in range(1 + ("doubled" in habits))]
    rows = rows[:: -1 if "newest first" in habits else 1]
    separator, decimal = [",.", ";,", "\t.", "\t,", "|."][random.integers(5)]
    if "serial monitor" in habits and ":" in written(0):
        lines = [f"{t} -> u:{u}, y:{y}" for t, u, y in rows]
    else:
        if "row numbers" in habits:
            rows = [[str(number), *row] for number, row in enumerate(rows)]
        header = [[name, "u", "y"], *[[unit, "V", "m/s"]] * bool(unit)]
        lines = [separator.join(row).replace(".", decimal) for row in header + rows]
    lines = ["Bench 3, second run", ""] * ("title" in habits) + lines
    text = random.choice(["\n", "\r\n"]).join([*lines, ""])
    path.write_bytes(text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return period, [clock, *habits]
