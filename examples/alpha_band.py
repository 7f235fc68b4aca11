"""Regions of the alpha band with eyes open and closed, and what their cuts lose by frequency.

python examples/alpha_band.py [FOLDER]      (simulated EEG if no folder is given)

FOLDER holds S002R01.edf and S002R02.edf (Schalk et al. 2004, PhysioNet).
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import mne

from mne_mip import MIPClustering
from mne_mip.datasets import make_eeg

runs = {"Eyes open": "S002R01.edf", "Eyes closed": "S002R02.edf"}
figure, axes = plt.subplots(2, 2, figsize=(9, 8.5), layout="constrained", height_ratios=(2, 1))
axes[1, 1].sharey(axes[1, 0])
for seed, ((state, run), (head, spectrum)) in enumerate(zip(runs.items(), axes.T, strict=True)):
    if sys.argv[1:]:
        raw = mne.io.read_raw(Path(sys.argv[1], run), verbose="error").crop(0, 60)
    else:
        raw = make_eeg(3, random_state=seed)[0]
    alpha = MIPClustering(3, objective="regions", model="spectral", band=(8, 13)).fit(raw)
    print(f"{state}: {alpha}", end="\n\n")
    alpha.plot_topomap(axes=head, show=False)
    head.set_title(f"{state}: regions from 8 to 13 Hz")

    broad = MIPClustering(objective="regions", model="spectral", band=(1, 45)).fit(raw)
    broad.plot_spectrum(axes=spectrum, show=False)
    spectrum.set_title("Across two regions from 1 to 45 Hz", fontsize=10)
figure.savefig("alpha_band.png", dpi=100)
