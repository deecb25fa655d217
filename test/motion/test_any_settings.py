"""Whatever the settings and the events, what the hardware gets keeps every limit.

`support/ordeal.py` draws them, and judges. It raises if the guard ever refuses a command.
Set FCE_DPC_SEEDS=2000 and give --thorough for a long run.
"""

import os

import pytest

from support.ordeal import Ordeal


@pytest.mark.parametrize("seed", range(int(os.environ.get("FCE_DPC_SEEDS", 72))))
def test_the_limits_hold_whatever_else_is_going_on(seed):
    Ordeal(seed).play()
