"""The executor that reads goals on a thread of its own."""

import threading

from fce_dpc_ros.ros.executor import SideExecutor


def test_its_thread_ends_when_it_is_stopped_with_nothing_to_do(rig):
    side, has_run = SideExecutor(rig.node), threading.Event()
    side.start()
    side.create_task(has_run.set)
    assert has_run.wait(10)
    rig.spin(0.1)
    side.stop()
    assert not side.group.thread.is_alive()
