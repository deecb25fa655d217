"""What is compiled, when, and that an upgrade never runs old code. Each case is a new process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fce_dpc_ros.__main__ import COMMANDS

ROOT = Path(__file__).parents[1]


def python(code, folder=ROOT, **environment):
    command, variables = [sys.executable, "-B", "-c", code], {**os.environ, **environment}
    return subprocess.run(
        command, cwd=folder, env=variables, capture_output=True, text=True, timeout=200
    )


def test_a_kernel_sees_a_constant_that_changed_in_another_file(tmp_path):
    core = tmp_path / "fce_dpc_ros" / "core"
    shutil.copytree(ROOT / "fce_dpc_ros", core.parent, ignore=shutil.ignore_patterns("__pycache__"))
    (core / "probe.py").write_text(
        "from ..compiled import kernel\nfrom .gain import GAIN\n"
        "@kernel\ndef scaled(x: float) -> float:\n    return GAIN * x\n"
    )
    code = "from fce_dpc_ros.core.probe import scaled as f; print(f(1.0), len(f.stats.cache_hits))"
    seen = []
    for gain in (2, 2, 3):
        (core / "gain.py").write_text(f"GAIN = {gain}\n")
        seen.append(python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")).stdout)
    assert seen == ["2.0 0\n", "2.0 1\n", "3.0 0\n"]
    assert len(list(tmp_path.glob("cache/*/probe.*.nbi"))) == 1


def test_help_and_init_compile_nothing():
    result = python(
        "import contextlib, sys\nfrom fce_dpc_ros.__main__ import main\n"
        f"for name in {list(COMMANDS)}:\n"
        "    with contextlib.suppress(SystemExit): main([name, '--help'])\n"
        "main(['init', 'no_such_bag'])\nsys.exit('numba' in sys.modules)"
    )
    assert result.returncode == 0 and result.stdout.count("usage:") == len(COMMANDS)


@pytest.mark.parametrize("failure", ["ImportError('none')", "AttributeError('no\\nTracer')"])
def test_a_missing_or_broken_numba_gets_one_line_with_the_fix(tmp_path, failure):
    (tmp_path / "numba.py").write_text(f"raise {failure}")
    code = "from fce_dpc_ros.__main__ import main; main(['replay', 'log.csv'])"
    (line,) = python(code, tmp_path, PYTHONPATH=str(ROOT)).stderr.splitlines()
    assert "Numba cannot be imported" in line and "pip install -r requirements/pip.txt" in line


RUN = """
import random
from numba.core import event
from fce_dpc_ros import Controller
from fce_dpc_ros.core.estimation import kernels as estimation
from fce_dpc_ros.core.planning import kernels as planning

def ready():
    return sum(bool(each.signatures) for each in (*estimation.FOR_AUTO, *planning.FOR_AUTO))

controller, y = Controller.from_parameters({"input_min": -2, "input_max": 2, **%r}), 0.0
before = ready()
with event.install_recorder("numba:compile") as compiled:
    for t in range(1500):
        y += 0.2 * (controller.step([y + random.gauss(0, 0.002)], [t // 100 %% 2 / 2])[0] - y)
        controller.report()
print(before, ready(), len(compiled.buffer), controller.model.learnt > 0)
"""


@pytest.mark.parametrize(
    ("parameters", "count"),
    [
        ({"baseline_feedforward": 1, "max_correction": 0.3}, 2),
        ({"preset": "paper", "adaptation": "bank"}, 5),
        ({"baseline_p": 1, "baseline_i": 1}, 8),
        ({}, 8),
    ],
)
def test_a_start_compiles_for_its_own_law_and_no_step_compiles(parameters, count):
    result = python(RUN % parameters)
    assert result.stdout == f"{count} {count} 0 True\n", result.stderr
