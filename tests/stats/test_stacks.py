"""The quick ways to make many fits agree with plain ones."""

import os
import subprocess
import sys

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from mne_mip import IntegrationFeatures, MIPClustering, bootstrap_partition, permutation_test
from mne_mip._utils.labels import adjusted_rand_index, members
from mne_mip.fitting.pooled import read_input
from mne_mip.fitting.settings import Settings
from mne_mip.integration import rows
from mne_mip.search.stack import proven_singles
from mne_mip.stats import refits
from mne_mip.stats.surrogates import Surrogates

import oracles


def mixed(rng, *shape):
    """Correlated noise, with its channels on the last axis."""
    n = shape[-1]
    return rng.normal(size=shape) @ (np.eye(n) + 0.3 * rng.normal(size=(n, n)))


def plain_loss(matrix, labels):
    logs = [np.linalg.slogdet(matrix[np.ix_(own, own)])[1] for own in members(np.array(labels))]
    return (sum(logs) - np.linalg.slogdet(matrix)[1]) / np.log(4)


def test_what_a_stack_proves_is_the_least_of_all_cuts(rng):
    modules = [np.repeat(rng.normal(size=(200, 2)), [3, 4], 1) * share for share in range(40)]
    stack = np.array([np.corrcoef((mixed(rng, 200, 7) + one / 20).T) for one in modules])
    found = proven_singles(stack)
    assert {one is None for one in found} == {True, False}
    for matrix, solution in zip(stack, found, strict=True):
        if solution:
            least = min(plain_loss(matrix, labels) for labels in oracles.partitions(7, 2))
            assert_allclose([solution.value, plain_loss(matrix, solution.labels)], least)
            assert solution.labels[0] == 0


def test_a_stack_leaves_singular_and_independent_channels_to_the_search(rng):
    X = mixed(rng, 200, 6)
    singular = np.corrcoef((X - X.mean(axis=1, keepdims=True)).T)
    assert proven_singles(np.array([singular, np.eye(6), np.ones((6, 6))])) == [None] * 3


@pytest.mark.parametrize("n_epochs", [0, 7])
@pytest.mark.parametrize("labels", [[0, 0, 1, 0, 0], [0, 1, 1, 0, 0], [2, 0, 1, 1, 0]])
def test_a_surrogate_has_the_moments_of_its_samples(rng, labels, n_epochs):
    signals = read_input(mixed(rng, 7 * 43, 5) + 1e3, Settings()).single
    maker = Surrogates(signals, members(np.array(labels)), n_epochs)
    for seed in range(5):
        plain = np.cov(maker.draw(np.random.default_rng(seed)).get_data().T)
        quick = maker.draw_moments(np.random.default_rng(seed)).covariance()
        assert_allclose(quick, plain, atol=1e-10)


@pytest.mark.parametrize(
    "options", [{}, {"shrinkage": 0.1}, {"covariance": "prewhitened"}, {"model": "copula"}]
)
def test_the_statistics_are_the_same_without_stacks(rng, monkeypatch, options):
    X, estimator = mixed(rng, 600, 9), MIPClustering(**options)

    def results():
        resamples = bootstrap_partition(X, estimator, n_resamples=30)
        null = permutation_test(X, estimator, n_permutations=30).null_distribution
        return np.r_[resamples.losses, resamples.agreement, resamples.stability, null]

    quick = results()
    monkeypatch.setattr(refits.Refitter, "_seeks_weakest_link", False)
    assert_allclose(quick, results(), rtol=1e-9)


def test_the_adjusted_rand_index_is_that_of_scikit_learn(rng):
    for _ in range(60):
        a, b = (rng.integers(rng.integers(1, 5), size=6) for _ in range(2))
        assert adjusted_rand_index(a, b) == pytest.approx(adjusted_rand_score(a, b))
    assert adjusted_rand_index(np.arange(4), np.arange(4)[::-1]) == 1


@pytest.mark.filterwarnings("ignore:.*did not vary")
@pytest.mark.parametrize("quantity", ["channels", "mip", "coreness"])
@pytest.mark.parametrize(("sfreq", "n_times"), [(100, 200), (257, 1001)])
def test_epochs_have_the_same_features_one_by_one(rng, monkeypatch, quantity, sfreq, n_times):
    X = 1e-13 * mixed(rng, 6, n_times, 6).swapaxes(1, 2).cumsum(axis=2) + 1e-11
    X[3, 2] = X[3, 2, 0]
    epochs = mne.EpochsArray(X, mne.create_info(6, sfreq, "mag"), verbose="error")
    features = IntegrationFeatures(quantity, bands={"alpha": (8, 13), "wide": (2, 40)})
    taken, alike = [], rows.alike_epochs
    monkeypatch.setattr(
        rows, "alike_epochs", lambda *given: (taken.append(one[0]) or one for one in alike(*given))
    )
    quick = features.fit_transform(epochs)
    assert_array_equal(taken, 2 * [1, 2, 4, 5])
    monkeypatch.setattr(rows, "alike_epochs", lambda *_: ())
    assert_allclose(quick, features.fit_transform(epochs), rtol=1e-8)


def test_a_user_who_waits_for_compilation_is_told_once(tmp_path):
    fit = "m.MIPClustering(covariance='prewhitened', band=(8, 13), sfreq=100, verbose=True).fit"
    command = [sys.executable, "-c", f"import mne_mip as m; {fit}(m.datasets.make_noise(4))"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for count in 1, 0:
        run = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        assert run.stderr.count("is compiling") == count
