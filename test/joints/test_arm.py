"""No correction outlasts the goals. The servos run in simulated time, and the watchdog in real."""

import threading

import pytest

from fce_dpc_ros import CorrectedArm
from fce_dpc_ros.joints import arm as arm_module
from support.named_arm import NamedArm, hand


class Rig:
    def __init__(self, **options):
        self.servos = NamedArm()
        self.writes = []
        self.written = threading.Event()
        self.is_cut = False
        self.arm = CorrectedArm(self.servos.corrector(**options), self.read, self.write)

    def read(self):
        if self.is_cut:
            raise ConnectionError("no status packet")
        return self.servos.read()

    def write(self, commands):
        self.writes.append(commands)
        self.servos.commands = commands
        self.written.set()

    def move(self, ticks=150):
        """Returns the last goals. The lock keeps a slow computer from counting as a pause."""
        with self.arm.lock:
            for _ in range(ticks):
                goals = hand(self.servos.time)
                assert self.arm.send(goals) == self.writes[-1]
                self.servos.wait(1 / 30)
            assert abs(self.writes[-1]["pan"] - goals["pan"]) > 0.5
            self.written.clear()
        return goals


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(arm_module, "PAUSE_S", 600.0)


def test_when_the_goals_stop_the_last_of_them_is_sent_once():
    rig = Rig()
    for round_ in (1, 2):
        goals = rig.move(150 // round_)
        assert rig.written.wait(20)
        assert rig.writes[-1] == goals
    rig.arm.close()
    assert len(rig.writes) == 150 + 75 + 2


def test_holding_again_and_again_goes_nowhere(patient):
    rig = Rig()
    goals = rig.move()
    for _ in range(30):
        rig.arm.hold()
        rig.servos.wait(1 / 30)
    assert rig.writes[150:] == [goals]
    rig.arm.close()


def test_before_any_goal_it_holds_the_pose():
    rig = Rig()
    rig.arm.hold()
    rig.arm.close()
    assert rig.writes == [rig.servos.read()]


def test_closing_takes_the_correction_back_and_ends_the_thread(patient):
    before = set(threading.enumerate())
    rig = Rig()
    (watchdog,) = set(threading.enumerate()) - before
    goals = rig.move()
    assert rig.arm.close().error_ratio < 0.7 and rig.writes[-1] == goals
    watchdog.join(20)
    assert not watchdog.is_alive() and rig.arm.send(goals) == goals


def test_a_failed_reading_does_not_stop_the_goals(patient):
    rig = Rig()
    rig.move()
    rig.is_cut = True
    for _ in range(15):
        sent = rig.arm.send(goals := hand(rig.servos.time))
        rig.servos.wait(1 / 30)
    assert sent == goals
    rig.arm.close()


def test_the_model_is_saved_even_if_the_bus_has_gone(patient, tmp_path, caplog):
    rig = Rig(model_file=tmp_path / "arm.fce")
    rig.move()
    rig.writes = None  # Each write now raises.
    rig.arm.close()
    assert (tmp_path / "arm.fce").exists() and "could not be taken back" in caplog.text
