"""The tree of splits, the loss against k, and the cores of an EEG.

python examples/cores.py [FILE]      (a simulated EEG if no file is given)
"""

import sys

import matplotlib.pyplot as plt
import mne

from mne_mip import MIPHierarchy
from mne_mip.datasets import make_eeg

raw = mne.io.read_raw(sys.argv[1], verbose="error") if sys.argv[1:] else make_eeg(4)[0]
tree = MIPHierarchy().fit(raw)
print(tree)

figure, axes = plt.subplot_mosaic("TT;LC", figsize=(10, 8), layout="constrained")
tree.plot_tree(k=4, axes=axes["T"], show=False)
table = tree.to_data_frame().head(11)
axes["L"].plot(table.k, table.information_loss, "o-", color="black")
axes["L"].set(xlabel="Number of groups, k", ylabel="Information loss (bits)")
tree.plot_coreness(axes=axes["C"], show=False)
figure.savefig("cores.png", dpi=130)
