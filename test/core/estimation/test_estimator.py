"""The filter and the α adaptation, against theory worked out another way."""

import numpy as np
import pytest

from fce_dpc_ros.core.estimation.adaptation import BankEstimator, NewtonEstimator, likelihood_slope
from fce_dpc_ros.core.estimation.estimator import InvariantFilter, batch_posterior
from fce_dpc_ros.core.estimation.prior import Prior, dc_kernel

SIZE, NOISE = 6, 0.3


def random_prior(random, outputs=1):
    roots = random.standard_normal((outputs, SIZE, SIZE))
    return Prior(random.standard_normal((outputs, SIZE)), roots @ roots.swapaxes(1, 2))


def feed(estimator, regressors, outputs):
    for regressor, output in zip(regressors, outputs, strict=True):
        estimator.project(regressor)
        estimator.learn(output, np.full(len(output), NOISE))


@pytest.mark.parametrize("seed", range(3))
def test_without_forgetting_the_filter_is_the_batch_posterior(seed):
    random = np.random.default_rng(seed)
    prior = random_prior(random, outputs=2)
    regressors, outputs = random.standard_normal((40, SIZE)), random.standard_normal((40, 2))
    estimator = NewtonEstimator(prior, alpha=1.0, alpha_min=1.0, beta=0.1)
    feed(estimator, regressors, outputs)
    for channel, (mean, covariance) in enumerate(zip(*prior, strict=True)):
        precision = np.linalg.inv(covariance)
        spread = np.linalg.inv(precision + regressors.T @ regressors / NOISE)
        centre = spread @ (precision @ mean + regressors.T @ outputs[:, channel] / NOISE)
        filtered = [moment[channel] for moment in estimator.moments()]
        for found in (
            filtered,
            batch_posterior(mean, covariance, regressors, outputs[:, channel], NOISE),
        ):
            np.testing.assert_allclose(found[0], centre, atol=1e-9)
            np.testing.assert_allclose(found[1], spread, atol=1e-9)


def test_with_forgetting_the_filter_is_gaussian_conditioning_on_the_whole_path():
    random, alpha, steps = np.random.default_rng(0), 0.9, 12
    prior = random_prior(random)
    (mean,), (q,) = prior
    regressors, outputs = random.standard_normal((steps, SIZE)), random.standard_normal((steps, 1))
    estimator = NewtonEstimator(prior, alpha, alpha_min=0.5, beta=0.0)
    feed(estimator, regressors, outputs)

    time = np.arange(steps)
    among = alpha ** abs(time[:, None] - time) * (regressors @ q @ regressors.T) + NOISE * np.eye(
        steps
    )
    across = q @ regressors.T * alpha ** (steps - time)
    gain = across @ np.linalg.inv(among)
    np.testing.assert_allclose(
        estimator.moments()[0][0], mean + gain @ (outputs[:, 0] - regressors @ mean)
    )
    np.testing.assert_allclose(estimator.moments()[1][0], q - gain @ across.T, atol=1e-10)


def test_with_no_data_the_prior_is_invariant_for_any_sequence_of_alpha():
    random = np.random.default_rng(1)
    prior = random_prior(random, outputs=2)
    bank = InvariantFilter(prior, filters=3)
    for _ in range(500):
        bank.project(np.zeros(SIZE))
        bank.update((random.standard_normal(), NOISE, random.random()) for _ in range(6))
    for mean, covariance in zip(bank.mean, bank.covariance, strict=True):
        np.testing.assert_allclose(covariance, prior.covariance, atol=1e-12)
        np.testing.assert_allclose(mean, prior.mean, atol=1e-12)


def loss(alpha, output, predicted=1.3, spread=0.2, prior_spread=4.0):
    variance = alpha**2 * spread + (1 - alpha**2) * prior_spread + NOISE
    return np.log(variance) + (output - alpha * predicted) ** 2 / variance


@pytest.mark.parametrize("alpha", [0.9, 0.97, 0.9999])
def test_lemma_2_matches_finite_differences_and_a_sample_mean(alpha):
    variance, step = alpha**2 * 0.2 + (1 - alpha**2) * 4.0 + NOISE, 1e-4
    outputs = alpha * 1.3 + np.sqrt(variance) * np.random.default_rng(0).standard_normal(10**6)
    gradient, hessian = likelihood_slope(outputs[0] - alpha * 1.3, variance, 1.3, 2 * alpha * -3.8)
    below, at, above = (loss(alpha + shift, outputs) for shift in (-step, 0, step))
    assert gradient == pytest.approx((above[0] - below[0]) / (2 * step), rel=1e-4)
    assert hessian == pytest.approx(np.mean(above - 2 * at + below) / step**2, rel=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_the_first_sample_says_nothing_about_alpha(seed):
    random = np.random.default_rng(seed)
    estimator = NewtonEstimator(random_prior(random, outputs=3), 0.9999, 0.9, 0.1)
    feed(estimator, random.standard_normal((1, SIZE)), random.standard_normal((1, 3)))
    np.testing.assert_allclose(estimator.alpha, 0.9999, rtol=1e-12)


def test_the_bank_merges_its_filters_by_their_likelihoods():
    random, forgetting = np.random.default_rng(2), (1e-4, 0.02)
    prior = random_prior(random)
    regressors, outputs = random.standard_normal((9, SIZE)), random.standard_normal((9, 1))
    bank = BankEstimator(prior, forgetting, discount=0.9)
    feed(bank, regressors, outputs)

    singles = [NewtonEstimator(prior, np.sqrt(1 - each), 0.5, 0.0) for each in forgetting]
    logs = np.zeros(2)
    for regressor, output in zip(regressors, outputs, strict=True):
        for index, single in enumerate(singles):
            predicted, spread = (value.item() for value in single.project(regressor))
            surprise = (output.item() - predicted) ** 2 / (spread + NOISE)
            logs[index] = 0.9 * logs[index] - (np.log(spread + NOISE) + surprise) / 2
            single.learn(output, np.array([NOISE]))
    weights = np.exp(logs) / np.exp(logs).sum()
    moments = [[moment[0] for moment in single.moments()] for single in singles]
    mean = sum(w * m for w, (m, _) in zip(weights, moments, strict=True))
    second = sum(w * (c + np.outer(m, m)) for w, (m, c) in zip(weights, moments, strict=True))
    assert weights.min() > 0.01
    np.testing.assert_allclose(bank.moments()[0][0], mean)
    np.testing.assert_allclose(bank.moments()[1][0], second - np.outer(mean, mean), atol=1e-10)


def test_covariance_stays_symmetric_and_positive_on_badly_scaled_data():
    random = np.random.default_rng(3)
    estimator = NewtonEstimator(random_prior(random), 0.9999, 0.95, 0.1)
    for _ in range(2000):
        feed(
            estimator,
            10 ** random.uniform(-3, 4) * random.standard_normal((1, SIZE)),
            np.array([[0.5]]),
        )
        covariance = estimator.moments()[1][0]
        assert 0.95 <= estimator.alpha[0] <= 1
        assert abs(covariance - covariance.T).max() <= 1e-12 * abs(covariance).max()
        assert np.linalg.eigvalsh(covariance).min() > 0


def test_a_covariance_that_lost_positivity_is_repaired_before_use():
    bank = InvariantFilter(Prior(np.zeros((1, 2)), np.eye(2)[None]))
    bank.covariance[0, 0] = [[1.0, 1.001], [1.001, 1.0]]
    bank.project(np.array([1.0, -1.0]))
    assert bank.spread >= 0
    assert np.linalg.eigvalsh(bank.covariance).min() > 0


def test_dc_kernel_with_fixed_hyperparameters():
    kernel = dc_kernel(3, (2, 2), (0.25, 0.25), (0.5, 0.5))
    np.testing.assert_allclose(kernel, [[2, 0.5, 0.125], [0.5, 0.5, 0.125], [0.125, 0.125, 0.125]])
