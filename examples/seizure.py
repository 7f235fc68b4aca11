"""ECoG before and during a seizure, window by window: the loss beside its chance level.

python examples/seizure.py [FOLDER]      (a simulated change if no folder is given)

FOLDER holds ecog76_sz3_pre.mat and ecog76_sz3_ict.mat (Kramer, Kolaczyk and Kirsch 2008).
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.io import loadmat

from mne_mip import MIPClustering, sliding_partitions
from mne_mip.datasets import make_eeg

if sys.argv[1:]:
    before = loadmat(Path(sys.argv[1], "ecog76_sz3_pre.mat"))["pre_eeg_raw"]
    during = loadmat(Path(sys.argv[1], "ecog76_sz3_ict.mat"))["ict_eeg_raw"]
    info = mne.create_info([f"E{number}" for number in range(1, 77)], 400.0, "ecog")
    raw = mne.io.RawArray(np.vstack([before, during]).T, info, verbose="error")
    window, change = 4.0, 10.0
else:
    raw = make_eeg(2, duration=30)[0]
    raw.append(make_eeg(3, duration=30)[0])
    window, change = 6.0, 30.0

# The two stretches were not recorded back to back, so no window may span the join.
raw.set_annotations(mne.Annotations(change - 0.01, 0.02, "BAD_join"))
figure, axes = plt.subplots(
    2, 2, figsize=(13, 7), layout="constrained", sharex=True, height_ratios=(1, 3)
)
for objective, column in zip(("normalized", "regions"), axes.T, strict=True):
    model = MIPClustering(objective=objective, min_size=8)
    result = sliding_partitions(raw, model, window=window, step=window / 8)
    table = result.to_data_frame()
    print(
        result,
        table.groupby(table.start >= change)[["information_loss", "chance_loss"]].mean(),
        sep="\n",
    )
    result.plot(axes=column, show=False)
    column[0].set_title(f'objective="{objective}", with the change at {change:g} s')
figure.savefig("seizure.png", dpi=100)
