"""The weakest link, the independent parts, and the regions: one picture for each.

python examples/three_questions.py [FOLDER]      (simulated EEG if no folder is given)

FOLDER holds S002R01.edf, S002R02.edf and S003R01.edf (Schalk et al. 2004, PhysioNet).
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_mip import MIPClustering
from mne_mip.datasets import make_eeg

if sys.argv[1:]:
    paths = [Path(sys.argv[1], f"{run}.edf") for run in ("S002R01", "S002R02", "S003R01")]
    raws = [mne.io.read_raw(path, verbose="error") for path in paths]
else:
    raws = [make_eeg(1, duration=61, random_state=seed)[0] for seed in range(3)]
for raw in raws:
    raw.crop(0, 60, include_tmax=False).rename_channels(lambda name: name.strip("."))

# Channels of three separate recordings, shuffled: three parts that are truly independent.
rng = np.random.default_rng(0)
picked = [
    raw.get_data(rng.permutation(64)[:n], tmax=20)
    for raw, n in zip(raws, (10, 18, 28), strict=True)
]
mixed = rng.permutation(np.vstack(picked)).T

questions = {
    "weakest_link": MIPClustering().fit(raws[0]),
    "parts": MIPClustering("auto", objective="corrected").fit(mixed),
    "regions": MIPClustering(4, objective="regions").fit(raws[0]),
}
for name, model in questions.items():
    print(model, end="\n\n")
    figure = model.plot_matrix(show=False) if name == "parts" else model.plot_topomap(show=False)
    figure.savefig(f"{name}.png", dpi=80 if name == "parts" else 110)
    plt.close(figure)
