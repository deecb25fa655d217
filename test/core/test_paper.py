"""`preset: paper` is Algorithm 1, and reproduces the paper's finding."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from fce_dpc_ros import Controller
from fce_dpc_ros.core.estimation.prior import dc_kernel
from fce_dpc_ros.sim import study
from fce_dpc_ros.sim.plants import PaperPlant, hold_ramp_hold


class Algorithm1:
    """The paper's equations as printed, with no regard for speed."""

    def __init__(self, noise):
        self.q = np.kron(np.eye(2), dc_kernel(10, (0, 1), (0.3, 0.9), (0, 1)))
        self.theta, self.sigma, self.noise = np.zeros(20), self.q.copy(), noise  # filtered values
        self.ys, self.us = [0.0] * 10, [0.0] * 10
        self.alpha, self.gradient, self.hessian = 0.9999, 0.0, 0.0

    def predicted(self):
        return self.alpha * self.theta, self.alpha**2 * self.sigma + (1 - self.alpha**2) * self.q

    def plan(self, reference):
        theta, sigma = self.predicted()
        w = toeplitz(np.r_[1, -theta[:9]], np.eye(10)[0])

        def residuals(inputs):
            ys, us = self.ys[-10:] + list(reference), self.us[-10:] + list(inputs)
            phi = np.array([ys[i : i + 10][::-1] + us[i : i + 10][::-1] for i in range(10)])
            spread = np.linalg.solve(w, phi) @ np.linalg.cholesky(sigma)
            return np.r_[np.linalg.solve(w, phi @ theta - reference), inputs / 100, spread.ravel()]

        base = residuals(np.zeros(10))
        slopes = np.column_stack([residuals(unit) - base for unit in np.eye(10)])
        return np.linalg.lstsq(slopes, -base, rcond=None)[0][0]

    def learn(self, y, u):
        c, (theta, sigma) = np.array(self.ys[:-11:-1] + self.us[:-11:-1]), self.predicted()
        error, variance = y - c @ theta, c @ sigma @ c + self.noise
        slope = 2 * self.alpha * c @ (self.sigma - self.q) @ c
        gradient = (
            slope * (variance - error**2) / variance**2 - 2 * error / variance * c @ self.theta
        )
        hessian = (slope / variance) ** 2 + 2 / variance * (c @ self.theta) ** 2
        self.gradient = 0.9 * self.gradient + 0.1 * gradient
        self.hessian = 0.9 * self.hessian + 0.1 * hessian
        if self.hessian > 1e-20:
            a, b = np.linalg.solve([[1, 1 / (1 + np.exp(-1))], [1, 1 / (1 + np.e)]], [1, 0.9])
            s = (self.alpha - a) / b
            chain = b * s * (1 - s)
            eta = np.log(s / (1 - s)) - self.gradient * chain / (self.hessian * chain**2)
            self.alpha = a + b / (1 + np.exp(-np.clip(eta, -1, 1)))
        gain = sigma @ c / variance
        self.theta, self.sigma = theta + gain * error, sigma - np.outer(gain, gain) * variance
        self.ys.append(y)
        self.us.append(u)


def test_the_preset_is_algorithm_1():
    controller = Controller.from_parameters({"preset": "paper", "noise_variance": 0.01, "seed": 4})
    oracle, plant, dither = Algorithm1(0.01), PaperPlant(0, 0.05), np.random.default_rng(4)
    alphas = []
    for time in range(250):
        preview = np.where(np.arange(time, time + 10) < 125, 10.0, -10.0)
        expected = oracle.plan(preview) + 0.1 * dither.standard_normal()
        command = controller.step(plant.output, preview[:, None])
        oracle.learn(plant.output[0], command[0])
        assert command[0] == pytest.approx(expected, abs=1e-5)
        assert controller.report().alpha[0] == pytest.approx(oracle.alpha, abs=1e-7)
        alphas.append(oracle.alpha)
        plant.advance(command, time + 1)
    assert min(alphas) < 0.9999 < max(alphas)


def test_the_plant_follows_the_protocol():
    samples = [1, 100, 250, 400, 500, 650, 800, 1000]
    assert [hold_ramp_hold(sample - 1) for sample in samples] == [0, 0, 0.5, 1, 1, 0.5, 0, 0]
    for time, decibels in ((0, 41.6), (450, 10.4)):
        poles, gains = PaperPlant(0, 0).coefficients(time)
        assert 20 * np.log10(sum(gains) / (1 - sum(poles))) == pytest.approx(decibels, abs=0.05)


def test_a_cold_start_takes_only_the_noise_from_the_offline_data():
    controller, plant = Controller.from_parameters({"preset": "paper"}), PaperPlant(0, 0.05)
    for _ in range(201):
        plant.advance(controller.step(plant.output, [0.0]), -1)
    assert controller.report().noise_variance[0] == pytest.approx(0.01, rel=0.3)
    assert controller.model.learnt == 1


def test_from_a_cold_start_the_regulariser_decides_the_result():
    with_it, without, floor = (
        np.median(
            [study.paper_run("quiet", "cold", name, seed).stage_cost().mean() for seed in range(20)]
        )
        for name in study.CONTROLLERS
    )
    assert floor < with_it <= 2
    assert without >= 20 * with_it


def test_the_study_writes_its_table_and_figures(tmp_path):
    table = study.run_study(2, tmp_path)
    assert [line.split("|")[1].strip() for line in table.splitlines()[2:]] == [
        *("quiet, cold", "quiet, warm", "noisy, cold", "noisy, warm")
    ]
    assert {file.name for file in tmp_path.glob("*.png")} == {
        "tracking.png",
        "zoom.png",
        "running_cost.png",
    }
