"""Known networks seen through a head and an inverse solution, beside mne-connectivity.

python benchmarks/networks.py [peers] [nothing] [real] [speed]

This needs the extra `benchmarks`, and the recordings.
"""

import sys
import warnings
from functools import cache, partial

import igraph
import leidenalg
import mne
import numpy as np
from joblib import Parallel, delayed
from mne_connectivity import envelope_correlation, spectral_connectivity_epochs, symmetric_orth
from scipy.signal import hilbert
from sklearn.cluster import SpectralClustering
from sklearn.metrics import adjusted_rand_score

from mne_mip import MIPClustering, compare_conditions, permutation_test

from harness import header, peak_bytes, row, timed
from heads import SFREQ, Head, cap, neuromag
from recordings import load

ALPHA = {"band": (8, 13), "sfreq": SFREQ}
MODELS = {
    "amplitude": ALPHA | {"model": "envelope"},
    "delayed": ALPHA | {"model": "spectral", "orthogonalize": True},
}
CASES = {
    "MEG, amplitude": ("meg", "amplitude"),
    "MEG, delayed": ("meg", "delayed"),
    "256 EEG, amplitude": ("biosemi256", "amplitude"),
    "64 EEG, amplitude": ("biosemi64", "amplitude"),
}
SEEDS, WINDOW = range(1000, 1020), 80  # no setting was chosen on these seeds


@cache
def head_of(sensors):
    return Head.of(neuromag() if sensors == "meg" else cap(sensors))


def connectivity(X, coupling):
    """The matrix that each peer gets. mne-connectivity refuses to orthogonalise singular data."""
    alpha = mne.filter.filter_data(X.T, SFREQ, 8, 13)
    try:
        symmetric = symmetric_orth(alpha)
    except RuntimeError:
        symmetric = None

    def imaginary_coherency(data):
        epochs = data.reshape(len(data), -1, 4 * SFREQ).swapaxes(0, 1)
        options = {"fmin": 8, "fmax": 13, "faverage": True, "sfreq": SFREQ, "mode": "fourier"}
        lower = spectral_connectivity_epochs(epochs, method="imcoh", **options).get_data("dense")
        return np.abs(lower[..., 0] + lower[..., 0].T)

    if coupling == "delayed":
        usual, best = imaginary_coherency(alpha), imaginary_coherency(symmetric)
    else:
        usual = envelope_correlation([hilbert(alpha)[:, ::4]]).get_data("dense")[0, ..., 0]
        best = symmetric
        if symmetric is not None:
            best = np.corrcoef(np.abs(hilbert(symmetric)).reshape(len(alpha), -1, WINDOW).mean(2))
    ours = MIPClustering(**MODELS[coupling]).fit(X).covariance_
    ours /= np.sqrt(np.outer(ours.diagonal(), ours.diagonal()))
    return {"pairwise or imaginary coherency": usual, "`symmetric_orth`": best, "our input": ours}


def one_head(head, coupling, seed):
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    X, truth = head.simulate(coupling, np.random.default_rng(seed), k := 3 + seed % 4)
    regions = partial(MIPClustering, objective="regions", **MODELS[coupling])
    found = {
        "Ours": regions(k).fit_predict(X),
        'Ours, `k="auto"`': regions("auto").fit_predict(X),
        "Ours, Gaussian model": MIPClustering(k, objective="regions", **ALPHA).fit_predict(X),
    }
    for name, matrix in connectivity(X, coupling).items():
        spectral = leiden = None
        if matrix is not None:
            weights = matrix.clip(min=0) * (1 - np.eye(len(matrix)))
            options = {"affinity": "precomputed", "assign_labels": "cluster_qr", "random_state": 0}
            spectral = SpectralClustering(k, **options).fit_predict(weights)
            graph = igraph.Graph.Weighted_Adjacency(weights, mode="upper")
            kind = leidenalg.ModularityVertexPartition
            leiden = leidenalg.find_partition(graph, kind, weights="weight", seed=0).membership
        found |= {f"Spectral, {name}": spectral, f"Leiden, {name}": leiden}
    scores = {
        name: np.nan if own is None else adjusted_rand_score(truth, own)
        for name, own in found.items()
    }
    return scores | {'`k="auto"` is right': found['Ours, `k="auto"`'].max() + 1 == k}


def peers():
    header("Mean adjusted Rand index", *CASES)
    columns = [
        Parallel(-1)(delayed(one_head)(head_of(sensors), coupling, seed) for seed in SEEDS)
        for sensors, coupling in CASES.values()
    ]
    for name in columns[0][0]:
        row(name, *(f"{np.mean([one[name] for one in column]):.2f}" for column in columns))


def no_coupling(head, coupling, seed):
    warnings.simplefilter("ignore")
    rng, regions = (
        np.random.default_rng(seed),
        MIPClustering(4, objective="regions", **MODELS[coupling]),
    )
    X = head.simulate("none", rng)[0]
    linked, other = (head.simulate(coupling, np.random.default_rng([seed, i]))[0] for i in (0, 1))
    same = compare_conditions(*np.split(linked, 2), regions, n_permutations=199)
    flags = [
        "No k stands out"
        not in MIPClustering("auto", objective="regions", **MODELS[coupling]).fit(X).summary(),
        permutation_test(X, regions, n_permutations=19, random_state=rng).p_value <= 0.05,
        same.p_value <= 0.05,
        same.partition_p_value <= 0.05,
    ]
    power = np.nan, np.nan
    if seed % 4 == 0:
        changed = compare_conditions(linked, other, regions, n_permutations=199)
        power = (
            permutation_test(linked, regions, n_permutations=19).p_value,
            changed.partition_p_value,
        )
    return regions.fit(X).information_loss_ / regions.chance_loss_, *flags, *np.array(power)


def nothing():
    names = "A k stands out", "Permutation test", "Halves: loss", "Halves: partition"
    header("MEG", "Loss / chance", *names, "Networks: test", "Other networks: partition")
    for coupling in MODELS:
        runs = np.array(
            Parallel(-1)(delayed(no_coupling)(head_of("meg"), coupling, seed) for seed in SEEDS)
        )
        power = runs[~np.isnan(runs[:, -1]), -2:] <= 0.05
        counts = [f"{column.sum():.0f}/{len(column)}" for column in (*runs.T[1:-2], *power.T)]
        row(coupling, runs[:, 0].mean(), *counts)


def real():
    """How well the networks of a minute of resting EEG agree between its halves."""
    header("Adjusted Rand index", *(f"{coupling}, k = {k}" for coupling in MODELS for k in (2, 4)))
    for name in ("S002R01", "S002R02", "S003R01"):
        raw, cells = load(f"{name}.edf"), []
        data = raw.get_data()
        X = (Head.of(cap("standard_1005", raw.ch_names)).to_labels @ (data - data.mean(axis=0))).T
        for params in MODELS.values():
            for k in (2, 4):
                regions = MIPClustering(k, objective="regions", **params | {"sfreq": 160})
                cells.append(
                    f"{adjusted_rand_score(*map(regions.fit_predict, np.split(X, 2))):.2f}"
                )
        row(name, *cells)


def speed():
    header(
        "68 labels, k = 4",
        "Time for 5 minutes (s)",
        'k="auto" / k = 4',
        "Peak for 10 minutes (MB)",
        "For 40 minutes (MB)",
    )
    for coupling, params in MODELS.items():
        X = head_of("meg").simulate(coupling, np.random.default_rng(0))[0]
        fixed, auto = (MIPClustering(k, objective="regions", **params).fit for k in (4, "auto"))
        seconds = timed(partial(fixed, X), 3)[1]
        peaks = [round(peak_bytes(partial(fixed, np.tile(X, (n, 1)))) / 1e6) for n in (2, 8)]
        row(coupling, seconds, timed(partial(auto, X), 2)[1] / seconds, *peaks)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ("peers", "nothing", "real", "speed"):
        globals()[name]()
