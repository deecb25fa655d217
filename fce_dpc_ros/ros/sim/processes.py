"""Runs the two nodes as separate processes, as the launch file does, where there is no `launch`."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

from ...errors import FceError
from ...settings.parameter_file import format_parameter_file, is_builtin
from ...settings.validation import resolve
from ...sim.options import node_parameters
from .isolation import isolated_environment

CLOSING_TIME_S = 10


def prepare(arguments: Mapping[str, str], folder: Path) -> tuple[dict[str, Path], dict[str, str]]:
    """Write each node's parameter file into `folder`; return them, and the nodes' environment."""
    from ...core.controller import Controller

    files, both = {}, node_parameters(arguments)
    # A first start compiles. Here it does so once, and before the plant begins to wait.
    Controller(resolve({name: value for name, value in both[0].items() if not is_builtin(name)}))
    for node, parameters in zip(("controller", "plant"), both, strict=True):
        files[node] = folder / f"{node}.yaml"
        files[node].write_text(format_parameter_file(parameters), encoding="utf-8")
    return files, isolated_environment(arguments.get("domain_id", ""))


def run_simulation(arguments: Mapping[str, str]) -> None:
    """Return when the plant has finished; raise if either node failed."""
    processes: dict[str, subprocess.Popen[bytes]] = {}
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the nodes are stopped too
    with tempfile.TemporaryDirectory() as folder:
        files, environment = prepare(arguments, Path(folder))
        print(f"Simulating on localhost, ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}", flush=True)
        try:
            for node, file in files.items():
                command = [sys.executable, "-m", "fce_dpc_ros", node]
                command += ["--ros-args", "--params-file", str(file)]
                processes[node] = subprocess.Popen(command, env={**os.environ, **environment})
            # The plant bounds this wait: it ends after its steps, or when it goes unanswered.
            while all(process.poll() is None for process in processes.values()):
                time.sleep(0.05)
            cut_short = processes["plant"].poll() is None
        finally:
            for process in processes.values():
                stop(process)
    for node, process in processes.items():
        if process.returncode or (cut_short and node == "controller"):
            raise FceError(f"the {node} node ended early (exit {process.returncode}); see above")


def stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(CLOSING_TIME_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
