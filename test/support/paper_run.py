"""What a simulated run over ROS must satisfy, however its nodes were started."""

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.sim.loop import simulate
from fce_dpc_ros.sim.scenarios import SCENARIOS

SEED = 3


def assert_is_the_paper_run(result_file):
    controller = Controller.from_parameters({"preset": "paper", "seed": SEED})
    expected = simulate(SCENARIOS["paper"], controller, SEED, preview=True)
    with np.load(result_file) as run:
        assert run["outputs"].shape == run["alpha"].shape == (1000, 1)
        assert np.median(abs(run["outputs"] - run["references"])) < 0.5
        np.testing.assert_allclose(run["inputs"], expected.inputs, rtol=0, atol=1e-9)
        np.testing.assert_allclose(run["outputs"], expected.outputs, rtol=0, atol=1e-9)
        np.testing.assert_allclose(run["alpha"][-1], controller.report().alpha, rtol=1e-12)
