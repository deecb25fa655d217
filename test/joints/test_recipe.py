"""The guide's program for a loop of one's own, run as it is written, and the plug-in's files."""

import functools
import re
from pathlib import Path

import fce_dpc_ros
from support.field import rms
from support.named_arm import NamedArm, even, hand

ROOT = Path(__file__).parents[2]
GUIDE = (ROOT / "docs" / "lerobot.md").read_text("utf-8")


def test_it_removes_most_of_the_lag_and_ends_on_its_last_goal(monkeypatch, capsys):
    arm = NamedArm()
    errors = []
    corrections = []

    def ticks():
        for _ in range(360):
            arm.wait(1 / 30)
            errors.append(arm.servos["lift"].value - hand(arm.time)["lift"])
            yield
            corrections.extend(arm.commands[name] - goal for name, goal in hand(arm.time).items())

    simulated = functools.partial(fce_dpc_ros.JointCorrector, clock=lambda: arm.time)
    monkeypatch.setattr(fce_dpc_ros, "JointCorrector", simulated)
    names = {"ticks": ticks(), "read_positions": arm.read, "read_goals": lambda: hand(arm.time)}
    (program,) = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)
    exec(program, names | {"send": arm.commands.update})
    assert rms(errors[180:]) < 0.3 * rms(NamedArm().follow(None, even(30, 12)).error[180:, 1])
    assert len(corrections) == 3 * 360 and max(map(abs, corrections)) <= 8 + 1e-9
    assert arm.commands == hand(arm.time) and "without the correction" in capsys.readouterr().out


def test_the_plug_in_has_the_types_that_the_guide_and_replay_name():
    plug_in = ROOT / "lerobot_plugin"
    sources = (
        plug_in / "lerobot_robot_fce/config.py",
        ROOT / "fce_dpc_ros/replay/readers/lerobot.py",
    )
    texts = GUIDE, *(file.read_text("utf-8") for file in sources)
    guide, registered, advised = (set(re.findall(r"fce_\w+_follower", text)) for text in texts)
    assert guide == registered == advised and len(guide) == 4
    assert f'version = "{fce_dpc_ros.__version__}"' in (plug_in / "pyproject.toml").read_text()
    assert (plug_in / "COLCON_IGNORE").exists()
