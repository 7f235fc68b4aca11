"""Every kind of search on the public recordings, beside the reference values."""

import warnings
from functools import partial

import numpy as np

from mne_mip import MIPClustering, MIPHierarchy

from harness import floor, header, peak_bytes, row, timed
from recordings import load, reference

warnings.filterwarnings(
    "ignore", "There are too many patterns|These channels look|What was cut off"
)


def fit(matrix, k=2, repeats=2, **params):
    return timed(partial(MIPClustering(k, covariance="precomputed", **params).fit, matrix), repeats)


header(
    *("Recording", "N", "k = 2 (ms)", "k = 2 / floor", "Slowest of k = 3, 4, 5, 8 (ms)"),
    *("Regions / best known", "Slowest regions (s)", "Tree (s)"),
)
for name, expected in reference()["recordings"].items():
    matrix = MIPClustering().fit(load(name)).covariance_
    exact = {int(k): fit(matrix, int(k), repeats=20) for k in expected["loss_bits"]}
    for k, (model, _) in exact.items():
        assert model.is_exact_
        assert np.isclose(model.information_loss_, expected["loss_bits"][str(k)], rtol=1e-6, atol=0)
    regions = [
        (*fit(matrix, int(k), objective="normalized"), known)
        for k, known in expected["best_known_normalized"].items()
    ]
    regions.append((*fit(matrix, min_size=8), expected["best_known_loss_bits_k2_min_size_8"]))
    ratios = [model.objective_value_ / known for model, _, known in regions]
    two = exact.pop(2)[1]
    row(
        *(name, len(matrix), 1e3 * two, round(two / floor(matrix))),
        1e3 * max(seconds for _, seconds in exact.values()),
        f"{min(ratios):.4f} to {max(ratios):.4f}",
        max(seconds for _, seconds, _ in regions),
        timed(partial(MIPHierarchy(covariance="precomputed").fit, matrix), 3)[1],
    )

eeg, meg = load("S002R01.edf").load_data(verbose="error"), load("141027_cropped_90Hz_raw.fif")
retina, discrete = load("retina_salamander_160.mat"), MIPClustering(model="discrete")
tasks = {
    "A minute of 64-channel EEG, from the `Raw`": partial(MIPClustering().fit, eeg),
    "306-channel MEG, whole tree": partial(MIPHierarchy().fit, meg),
    "Retina, discrete model, exact bipartition": partial(discrete.fit, retina),
}
discrete.fit(retina[:5000, retina[:5000].any(axis=0)])
header("Task", "Seconds", "Peak memory (MB)")
for title, task in tasks.items():
    row(title, timed(task)[1], round(peak_bytes(task) / 1e6))
