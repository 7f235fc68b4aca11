"""
Does coupling tell people apart, beyond their band power?
=========================================================

:class:`~mne_mip.IntegrationFeatures` gives a classifier what each channel shares with the others,
in each band and epoch. Here it learns twelve people from their resting EEG, and must recognise them
during mental arithmetic (Zyma et al. 2019). If that file is absent, a simulation stands in.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import welch
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from mne_mip import IntegrationFeatures

path = Path(os.environ.get("MNE_MIP_DATA", ".")) / "arithmetic_eeg.npz"
if path.exists():
    print("Data: EEG at rest and during mental arithmetic")
    file = np.load(path)
    runs = np.array([[file[f"{s}_{n:02}"][:, :15000] for n in range(12)] for s in ("rest", "task")])
else:
    print("Data: simulated")
    rng = np.random.default_rng(0)
    runs = (np.eye(19) + 0.2 * rng.normal(size=(12, 19, 19))) @ rng.normal(size=(2, 12, 19, 15000))

# Each minute becomes 15 epochs of 4 s.
rest, task = runs.reshape(2, 12, 19, 15, 1000).swapaxes(2, 3).reshape(2, 180, 19, 1000)
person = np.arange(12).repeat(15)
bands = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}


def log_band_power(epochs):
    frequencies, power = welch(epochs, 250, nperseg=500)
    inside = [(low <= frequencies) & (frequencies < high) for low, high in bands.values()]
    return np.log(np.hstack([power[..., one].mean(axis=-1) for one in inside]))


# %%
# Each channel's spectrum is flattened before its coupling is measured, so the two kinds of feature
# carry different information.

power = FunctionTransformer(log_band_power)
coupling = IntegrationFeatures("channels", bands=bands, sfreq=250)
scores = {}
for name, features in (
    ("Power", power),
    ("Coupling", coupling),
    ("Both", make_union(power, coupling)),
):
    decoder = make_pipeline(features, StandardScaler(), LogisticRegression(max_iter=2000))
    scores[name] = decoder.fit(rest, person).score(task, person)
    print(f"{name}: accuracy {scores[name]:.2f}")

figure, axes = plt.subplots(figsize=(5, 3.5), layout="constrained")
axes.bar_label(axes.bar(scores.keys(), scores.values(), 0.6), fmt="%.2f")
axes.axhline(1 / 12, color="k", linestyle=":", label="Chance")
axes.set(ylabel="Share of epochs given to the right person", ylim=(0, 1.2), yticks=[0, 0.5, 1])
axes.legend(frameon=False, loc="upper left")
plt.show()
