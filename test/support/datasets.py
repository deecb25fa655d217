"""LeRobot datasets, as its versions and other tools write them."""

import json

import numpy as np
import pytest

from .servo import Servo, follow
from .surprises import wandering

NAMES, DEAD_S = ["shoulder_pan.pos", "gripper.pos"], (0.033, 0.1)


def write(file, **columns):
    arrow = pytest.importorskip("pyarrow")
    file.parent.mkdir(parents=True, exist_ok=True)
    cells = {name: list(values) if values.ndim > 1 else values for name, values in columns.items()}
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table(cells), file)
    return file


def episode(number):
    """In degrees. Each starts far from where the last one ended."""
    action = np.column_stack([wandering(12, 30), wandering(13, 30)[30:] - wandering(13, 30)[30]])
    state = np.transpose(
        [follow(Servo(30, dead_s=each), a).value for each, a in zip(DEAD_S, action.T, strict=True)]
    )
    return {
        "action": (57 * action + 30 * number).astype("f4"),
        "observation.state": (57 * state + 30 * number).round(2).astype("f4"),
        "timestamp": (np.arange(360) / 30).astype("f4"),
        "episode_index": np.full(360, number),
    }


def dataset(folder, in_one_file, names=NAMES):
    episodes = [episode(number) for number in range(3)]
    if in_one_file:
        episodes = [{name: np.concatenate([e[name] for e in episodes]) for name in episodes[0]}]
    files = [write(folder / f"data/chunk-000/{k}.parquet", **e) for k, e in enumerate(episodes)]
    features = {name: {"names": names} for name in ("action", "observation.state")}
    (folder / "meta").mkdir()
    (folder / "meta" / "info.json").write_text(json.dumps({"fps": 30, "features": features}))
    return files[0]


def hands(count, seconds=20):
    """Unrelated motions in degrees, a column for each, at 30 Hz."""
    random = np.random.default_rng(count)
    time = np.arange(30 * seconds)[:, None, None] / 30
    hertz = random.uniform(0.1, 0.5, (4, count))
    return 8 * np.sin(2 * np.pi * hertz * time + random.uniform(0, 7, (4, count))).sum(axis=1)


def followed(actions):
    """By servos that lag by about 0.1 s, and have 12-bit encoders."""
    moves = (actions - actions[0]).T
    states = np.transpose([follow(Servo(30, dead_s=0.033), each).value for each in moves])
    return 0.088 * np.rint((states + actions[0]) / 0.088)


def one_episode(folder, actions, states, action_names=None, state_names=None, **info):
    columns = {"action": actions, "observation.state": states}
    write(folder / "data" / "0.parquet", **columns, timestamp=np.arange(len(actions)) / 30)
    features = {"action": {"names": action_names}, "observation.state": {"names": state_names}}
    (folder / "meta").mkdir()
    (folder / "meta" / "info.json").write_text(json.dumps({"fps": 30, "features": features} | info))
    return folder
