"""Starts the package's command line in a fork of a process that has already imported it.

The imports take over a second, which is most of what a node costs in a test. ROS is initialised
only in the fork, so each node still has its own process and its own DDS participant.
"""

import gc
import multiprocessing
import os
import subprocess
import sys

from fce_dpc_ros.__main__ import main

SLOW_IMPORTS = [
    "fce_dpc_ros.ros.controller_node",
    "fce_dpc_ros.ros.sim.plant_node",
    "fce_dpc_ros.core.laws.paper",
    "fce_dpc_ros.core.laws.standalone.law",
    "fce_dpc_ros.core.laws.over_drive.law",
]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(SLOW_IMPORTS)


def _run(arguments, log, environment):
    os.environ.clear()
    os.environ.update(environment)
    file = os.open(log, os.O_WRONLY | os.O_APPEND)
    os.dup2(file, 1)
    os.dup2(file, 2)
    status = main(arguments)
    # A fork ends without destructors, and DDS would leave its files in /dev/shm.
    gc.unfreeze()
    gc.collect()
    sys.exit(status)


class Forked:
    """It has as much of `subprocess.Popen` as the tests use. All output is added to `log`."""

    def __init__(self, arguments, log):
        self._process = _CONTEXT.Process(target=_run, args=(arguments, log, dict(os.environ)))
        self._process.start()
        self.pid = self._process.pid
        self.terminate = self._process.terminate
        self.kill = self._process.kill

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(str(self.pid), timeout)
        return self.returncode
