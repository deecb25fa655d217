"""References and loads of unit size, over times that are negative during the lead-in."""

import numpy as np

from fce_dpc_ros.arrays import Array


def sines(time: Array, period: float) -> Array:
    fade = np.clip(time / period, 0, 1)
    phase = 2 * np.pi * time / period
    return fade**2 * (3 - 2 * fade) * (0.6 * np.sin(phase) + 0.4 * np.sin(0.37 * phase))


def moves(time: Array, dwell: float, duration: float, shape: str, seed: int) -> Array:
    """To a new level every `dwell`, as a "step", a "ramp" or a "smooth" minimum-jerk move."""
    count = int(time.max() // dwell) + 1
    sizes = np.random.default_rng([seed, 3]).uniform(0.2, 1, count)
    levels = np.append(0.0, sizes * (-1.0) ** np.arange(count))
    index, since = np.divmod(np.maximum(time, 0), dwell)
    x = np.minimum(since / duration, 1.0)
    progress = {"step": time >= 0, "ramp": x, "smooth": x**3 * (10 - 15 * x + 6 * x**2)}[shape]
    return levels[index.astype(int)] + np.diff(levels)[index.astype(int)] * progress


def triangle(time: Array, period: float) -> Array:
    return 2 / np.pi * np.arcsin(np.sin(2 * np.pi * np.maximum(time, 0) / period))


def streamed(values: Array, every: int, jitter: float, random: np.random.Generator) -> Array:
    """The latest message at each sample, when every few values are sent and arrive late."""
    sent = np.arange(0, len(values), every)
    arrivals = np.maximum.accumulate(sent + random.uniform(0, jitter, len(sent)))
    latest = np.searchsorted(arrivals, np.arange(len(values)), side="right") - 1
    return values[sent[np.maximum(latest, 0)]]
