"""Separate forgetting for the dynamics and the offset."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from fce_dpc_ros.core.estimation import split_bank
from fce_dpc_ros.core.estimation.prior import Prior
from fce_dpc_ros.core.estimation.split_bank import PENDING, Hypothesis, SplitBank

LAGS, OFFSET = 4, 3.0


def random_prior(random):
    root = random.standard_normal((LAGS, LAGS))
    mean = np.append(random.standard_normal(LAGS), 0.0)
    return Prior(mean[None], block_diag(root @ root.T, OFFSET)[None])


@pytest.mark.parametrize("seed", range(3))
def test_with_no_information_every_filter_keeps_the_prior(seed):
    random = np.random.default_rng(seed)
    prior = random_prior(random)
    bank = SplitBank(prior, discount=0.97)
    for _ in range(300):
        bank.project(np.append(random.standard_normal(LAGS), 1.0))
        bank.learn(np.zeros(1), np.array([1e14]))  # so noisy that it says nothing
    for mean, covariance in zip(bank.filter.mean, bank.filter.covariance, strict=True):
        np.testing.assert_allclose(mean[:, :-1], prior.mean, atol=1e-9)
        np.testing.assert_allclose(covariance[:, :-1, :-1], prior.covariance, atol=1e-9)


def test_one_filter_is_the_kalman_filter_of_its_process_equation(monkeypatch):
    monkeypatch.setattr(split_bank, "HYPOTHESES", [Hypothesis(0.01, jumps=0.1, drift=0.2)])
    random, noise = np.random.default_rng(0), 0.3
    prior = random_prior(random)
    bank = SplitBank(prior, discount=0.97)
    mu, q = np.append(prior.mean, 0.0), block_diag(prior.covariance[0], 1e-9)
    sudden, gradual = 0.1 * noise / OFFSET, 0.2 * noise / OFFSET
    a = block_diag(np.eye(LAGS), [[np.sqrt(1 - sudden - gradual), 0], [0, PENDING]])
    a[-1, -2] = 1 - np.sqrt(1 - gradual)
    w = OFFSET * block_diag(0 * np.eye(LAGS), [[sudden + gradual, -gradual], [-gradual, gradual]])
    mean, covariance = mu, q
    for _ in range(50):
        c, y = np.append(random.standard_normal(LAGS), [1.0, 1.0]), random.standard_normal(1)
        predicted, spread = bank.project(c[:-1])
        np.testing.assert_allclose([predicted[0], spread[0]], [c @ mean, c @ covariance @ c])
        bank.learn(y, np.array([noise]))
        gain = covariance @ c / (c @ covariance @ c + noise)
        mean, covariance = mean + gain * (y - c @ mean), covariance - np.outer(gain, c @ covariance)
        mean = a @ (mu + np.sqrt(0.99) * (mean - mu))
        covariance = a @ (0.99 * covariance + 0.01 * q) @ a.T + w


def test_moving_the_centre_changes_no_prediction():
    random = np.random.default_rng(1)
    bank = SplitBank(random_prior(random), discount=0.97)
    for _ in range(20):
        bank.project(np.append(random.standard_normal(LAGS), 1.0))
        bank.learn(random.standard_normal(1), np.array([0.1]))
    lags, shift = random.standard_normal((2, LAGS))
    predicted, spread = bank.project(np.append(lags, 1.0))
    bank.shift(shift, np.array([0.7]))
    np.testing.assert_allclose(
        bank.project(np.append(lags - shift, 1.0)), [predicted - 0.7, spread]
    )
