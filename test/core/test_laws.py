"""Each law is chosen once, and runs with no other law in the process."""

import subprocess
import sys

import pytest

from fce_dpc_ros.core.laws import law_for
from fce_dpc_ros.settings.validation import resolve

LAWS = {
    "paper": {"preset": "paper"},
    "standalone": {},
    "over_pid": {"baseline_p": 0.3, "baseline_i": 2.0},
    "over_drive": {"baseline_feedforward": 1, "max_correction": 0.2},
}
ALONE = """
import sys
from fce_dpc_ros import Controller
controller, state = Controller.from_parameters({parameters}), 0.0
for time in range(500):
    state += 0.2 * (controller.step([state + 1e-3 * (time * 7919 % 13 - 6)], [1.0])[0] - state)
print(controller.status.value, round(state), *sorted(sys.modules))
"""


@pytest.mark.parametrize("name", LAWS)
def test_a_law_controls_without_importing_the_others(name):
    command = [sys.executable, "-c", ALONE.format(parameters=LAWS[name])]
    output = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    status, state, *modules = output.split()
    assert (status, state) == ("controlling", "1")
    assert [law for law in LAWS if f"fce_dpc_ros.core.laws.{law}" in modules] == [name]


@pytest.mark.parametrize(
    "parameters, name",
    [
        ({"preset": "paper", "input_max": 1, "order": 4}, "paper"),
        ({"preset": "paper", "use_latest_output": True}, "standalone"),
        ({"preset": "paper", "baseline_p": 1}, "pid"),
        ({**LAWS["over_drive"], "tightness": 0.9, "warmup_signal": "binary"}, "step response"),
        ({**LAWS["over_drive"], "baseline_i": 1}, "pid"),
        ({**LAWS["over_drive"], "warmup_steps": 100}, "pid"),
        ({**LAWS["over_drive"], "output_max": 2}, "pid"),
    ],
)
def test_explicit_settings_get_a_law_that_honours_them(parameters, name):
    assert name == law_for(resolve(parameters)).NAME
