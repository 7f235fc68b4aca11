"""The paper's Study 2: two blocks of 20 correlated variables."""

import warnings

from mne_mip import MIPClustering
from mne_mip.datasets import make_blocks

n_recovered = 0
with warnings.catch_warnings(record=True) as repairs:  # a random mixing can be nearly singular
    warnings.simplefilter("always")
    for seed in range(200):
        X, truth = make_blocks(random_state=seed)
        n_recovered += (MIPClustering().fit_predict(X) == truth).all()
print(f"The blocks were recovered for {n_recovered} seeds of 200; {len(repairs)} needed a repair.")

model = MIPClustering().fit(make_blocks()[0])
model.plot_matrix(show=False).savefig("study_2_blocks.png", dpi=100)
