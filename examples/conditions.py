"""
Does closing the eyes change the regions?
=========================================

Two maps always differ a little. :func:`~mne_mip.compare_conditions` tests whether they differ by
more than two stretches of the same condition would. The EEG is one person's, from PhysioNet (Schalk
et al. 2004). If those files are absent, two simulated heads with the same regions stand in.
"""

import os
from pathlib import Path

import mne

from mne_mip import MIPClustering, compare_conditions, from_mne
from mne_mip.datasets import make_eeg

folder = Path(os.environ.get("MNE_MIP_DATA", "."))
paths = [folder / "S002R01.edf", folder / "S002R02.edf"]
if all(path.exists() for path in paths):
    print("Data: PhysioNet")
    names = ("Eyes open", "Eyes closed")
    a, b = (from_mne(mne.io.read_raw(path, verbose="error"), tmax=60) for path in paths)
else:
    print("Data: simulated")
    names = ("Head 1", "Head 2")
    a, b = (make_eeg(3, random_state=seed)[0] for seed in (1, 2))

# %%
# Each recording is cut into blocks, and the names of the conditions are shuffled among the blocks.
# One p-value is for the strength of the dependence between the regions, and the other is for the
# map. With one recording in each condition, both are about these recordings and no population.

result = compare_conditions(a, b, MIPClustering(3, objective="regions", band=(8, 13)), names=names)
print(result)
result.plot()
