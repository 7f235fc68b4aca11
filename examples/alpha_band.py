"""
At which frequencies are the regions linked?
============================================

The spectral model measures dependence at every frequency, with or without a delay. This example
finds alpha regions with the eyes open and closed, and then shows which frequencies carry the
information that crosses a border. The EEG is from PhysioNet (Schalk et al. 2004), or is simulated
if those files are absent.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne

from mne_mip import MIPClustering, from_mne
from mne_mip.datasets import make_eeg

folder = Path(os.environ.get("MNE_MIP_DATA", "."))
paths = {"Eyes open": folder / "S002R01.edf", "Eyes closed": folder / "S002R02.edf"}
if all(path.exists() for path in paths.values()):
    print("Data: PhysioNet")
    raws = {state: mne.io.read_raw(path, verbose="error") for state, path in paths.items()}
else:
    print("Data: simulated")
    raws = {f"Run {seed}": make_eeg(3, duration=61, random_state=seed)[0] for seed in (1, 2)}

# %%
# In the top row, ``match`` gives the second map the colours of the first. In the bottom row, the
# head is cut into two regions, and the loss is drawn against frequency. Only what rises above the
# chance level is evidence of dependence.

figure, axes = plt.subplots(2, 2, figsize=(8, 7.6), layout="constrained", height_ratios=(5, 3))
axes[1, 1].sharey(axes[1, 0])
first = None
for (state, raw), (head, spectrum) in zip(raws.items(), axes.T, strict=True):
    recording = from_mne(raw, tmax=60)
    alpha = MIPClustering(3, objective="regions", model="spectral", band=(8, 13)).fit(recording)
    alpha.plot_topomap(match=first, title=f"{state}: 8 to 13 Hz", axes=head, show=False)
    first = first or alpha
    loss, chance = alpha.information_loss_, alpha.chance_loss_
    print(f"{state}: {loss:.3f} bits per sample, chance {chance:.3f}")

    broad = MIPClustering(2, objective="regions", model="spectral", band=(1, 45)).fit(recording)
    broad.plot_spectrum(title="Across two regions", axes=spectrum, show=False)
plt.show()

# %%
# The loss lies far above chance at every frequency. That is what volume conduction gives, since it
# mixes all frequencies alike. To remove it, add ``orthogonalize=True``.
