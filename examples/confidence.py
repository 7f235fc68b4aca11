"""Would the regions repeat, how many are there, and are they linked beyond chance?"""

import matplotlib.pyplot as plt

from mne_mip import MIPClustering, bootstrap_partition, permutation_test
from mne_mip.datasets import make_eeg

raw, _ = make_eeg(3, duration=10)
regions = MIPClustering(objective="regions")

comparison = bootstrap_partition(raw, regions, k=[2, 3, 4], n_resamples=25)
print(comparison.to_data_frame().round(2))

test = permutation_test(make_eeg(3)[0], MIPClustering(k=2), n_permutations=199)
print(test)

figure, axes = plt.subplots(1, 3, figsize=(14, 4.4), layout="constrained")
comparison[2].plot_topomap(axes=axes[0], show=False)
axes[0].set_title("Two groups, where there are three")
comparison[2].plot_matrix(axes=axes[1], show=False)
axes[2].hist(test.null_distribution, color="0.7", label="Surrogates")
axes[2].axvline(test.statistic, color="black", label="Observed")
axes[2].set(xlabel="Least information loss (bits)", ylabel="Count", title=f"p = {test.p_value:.3f}")
axes[2].legend(frameon=False)
figure.savefig("confidence.png", dpi=130)
