"""MIPClustering beside scikit-learn's clusterings of the channels."""

import warnings
from collections import defaultdict
from functools import partial

import numpy as np
from sklearn.cluster import FeatureAgglomeration, SpectralClustering
from sklearn.covariance import ShrunkCovariance
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from mne_mip import MIPClustering, MIPHierarchy, from_mne, from_neo, information_loss
from mne_mip.datasets import make_blocks, make_eeg

from harness import header, row, timed
from recordings import load, multiwell_trains, reference

warnings.filterwarnings("ignore", "Left out|The covariance is singular")
threadpool_limits(1)


def ward(X, k):
    return FeatureAgglomeration(k).fit(scale(X)).labels_


def spectral(X, k):
    return SpectralClustering(k, affinity="precomputed", random_state=0).fit_predict(
        np.abs(np.corrcoef(X.T))
    )


def mip(X, k, **params):
    return MIPClustering(k, **params).fit_predict(X)


def tree(X, k):
    return MIPHierarchy(objective="normalized", model="copula").fit(X).labels(k)


regions = partial(mip, objective="normalized")
METHODS = {
    "Ward": ward,
    "Spectral": spectral,
    "MIP": mip,
    "Normalized": regions,
    "Normalized, copula, shrinkage 0.5": partial(
        regions, model="copula", covariance=ShrunkCovariance(shrinkage=0.5)
    ),
    "Normalized tree, copula": tree,
}

scores = defaultdict(list)
for name in list(reference()["recordings"])[:6]:
    X = load(name)
    X = X if isinstance(X, np.ndarray) else from_mne(X).get_data()
    for k in (2, 4, 8):
        least = information_loss(X, mip(X, k))
        least_normalized = information_loss(X, regions(X, k), objective="normalized")
        for title, method in METHODS.items():
            labels, seconds = timed(partial(method, X, k))
            scores[title].append(
                (
                    information_loss(X, labels) / least,
                    information_loss(X, labels, objective="normalized") / least_normalized,
                    seconds / timed(partial(ward, X, k))[1],
                    adjusted_rand_score(*(method(half, k) for half in np.array_split(X, 2))),
                )
            )
header("Method", "Loss / ours", "Normalized loss / ours", "Time / Ward's", "Agreement of halves")
for title, values in scores.items():
    loss, normalized, time, agreement = np.transpose(values)
    ranges = (f"{ratio.min():.2f} to {ratio.max():.2f}" for ratio in (loss, normalized))
    row(title, *ranges, f"{np.median(time):.1f}", f"{agreement.mean():.2f}")


def simulated_eeg(seed):
    raw, truth = make_eeg(4, random_state=seed)
    return raw.get_data().T, truth


def short_blocks(seed):
    """Positively correlated blocks, with hardly more samples than channels."""
    rng, truth = np.random.default_rng(seed), np.arange(60) % 4
    return 0.7 * rng.normal(size=(80, 4))[:, truth] + rng.normal(size=(80, 60)), truth


def wells(bin_size):
    recording = from_neo(multiwell_trains(), bin_size)
    return recording.get_data(), [name[:2] for name in recording.ch_names]


CASES = {
    "Mixed-sign blocks": [make_blocks(4, 10, random_state=seed) for seed in range(10)],
    "Simulated EEG": [simulated_eeg(seed) for seed in range(10)],
    "80 samples of 60 channels": [short_blocks(seed) for seed in range(10)],
    **{f"Wells, {ms} ms": [wells(ms / 1000)] for ms in (20, 50, 100)},
}
header("Method", *CASES)
for title, method in METHODS.items():
    cells = (
        np.mean([adjusted_rand_score(truth, method(X, len(set(truth)))) for X, truth in cases])
        for cases in CASES.values()
    )
    row(title, *(f"{cell:.2f}" for cell in cells))
