"""Replay of 6 and 60 minutes at 100 Hz, from a bag that also holds a large unrelated topic."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from fce_dpc_ros.sim.parallel import run_all

from .tables import print_table

RATE, BLOB_BYTES, BLOB_EVERY = 100, 50_000, 10
SELECTION = "--input /command --output /joint_states:position[knee] --reference /reference"


def write_bag(path: Path, minutes: int) -> None:
    store, random = get_typestore(Stores.LATEST), np.random.default_rng(0)
    kinds = {
        "/joint_states": "sensor_msgs/msg/JointState",
        "/command": "std_msgs/msg/Float64",
        "/reference": "std_msgs/msg/Float64",
        "/camera": "std_msgs/msg/String",
    }
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        connections = {
            t: writer.add_connection(t, kind, typestore=store) for t, kind in kinds.items()
        }

        def write(topic: str, stamp: int, *fields: Any) -> None:
            message = store.types[kinds[topic]](*fields)
            writer.write(connections[topic], stamp, store.serialize_cdr(message, kinds[topic]))

        state, blob = 0.0, "x" * BLOB_BYTES
        for step in range(minutes * 60 * RATE):
            stamp, reference = 17 * 10**17 + step * 10**9 // RATE, (-1.0) ** (step // 300)
            output = state + 0.01 * random.standard_normal()
            command = 2 * (reference - output) + 0.1 * random.standard_normal()
            state = 0.9 * state + (0.1 + 0.05 * np.sin(step / 20_000)) * command
            when = store.types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
            header, values = store.types["std_msgs/msg/Header"](when, ""), np.array([0.0, output])
            write("/joint_states", stamp, header, ["hip", "knee"], values, values, values)
            write("/command", stamp + 1000, command)
            write("/reference", stamp, reference)
            if step % BLOB_EVERY == 0:
                write("/camera", stamp, blob)


def measure(minutes: int) -> list[Any]:
    with tempfile.TemporaryDirectory() as folder:
        bag, out = Path(folder, "bag"), Path(folder, "out")
        # In a process of its own: a child's peak memory starts from its parent's.
        run_all(write_bag, [(bag, minutes)], "recording")
        command = [sys.executable, "-m", "fce_dpc_ros", "replay", bag, "--out", out]
        start = time.perf_counter()
        process = subprocess.Popen([*command, *SELECTION.split()], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        assert status == 0
        sizes = [
            path.stat().st_size / 1e6 for path in (next(bag.glob("*.mcap")), out / "report.html")
        ]
    return [minutes, sizes[0], seconds, 60 * minutes / seconds, usage.ru_maxrss / 1024, sizes[1]]


if __name__ == "__main__":
    header = ["minutes", "bag (MB)", "seconds", "× real time", "peak memory (MB)", "report (MB)"]
    print_table("replay", header, [measure(6), measure(60)])
