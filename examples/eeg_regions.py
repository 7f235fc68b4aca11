"""The weakest link and the regions of one EEG, side by side.

python examples/eeg_regions.py [FILE]      (a simulated EEG if no file is given)
"""

import sys

import matplotlib.pyplot as plt
import mne

from mne_mip import MIPClustering
from mne_mip.datasets import make_eeg

raw = mne.io.read_raw(sys.argv[1], verbose="error") if sys.argv[1:] else make_eeg(4)[0]
raw.rename_channels(lambda name: name.strip("."))
raw.crop(0, min(60, raw.times[-1]), include_tmax=False)

figure, axes = plt.subplots(1, 2, figsize=(10, 5.6), layout="constrained")
models = {
    "Where is the weakest link?": MIPClustering(k=2),
    "Which channels form regions?": MIPClustering(k=2, objective="normalized"),
}
for (question, model), panel in zip(models.items(), axes, strict=True):
    print(model.fit(raw), end="\n\n")
    model.plot_topomap(axes=panel, show=False)
    panel.set_title(f"{question}\n{panel.get_title().splitlines()[0]}", fontsize=11)
figure.savefig("eeg_regions.png", dpi=110, bbox_inches="tight")
