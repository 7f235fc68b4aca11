"""How often the permutation test rejects, on autocorrelated data with and without a link."""

import numpy as np
from joblib import Parallel, delayed

from mne_mip import MIPClustering, permutation_test

from harness import header, row
from oracles import autocorrelated

N_RUNS = 1000


def simulate(rng, shared=1.0, link=0.0, memory=0.9):
    """Two groups of three channels, each around its own source; `link` couples the sources."""
    sources = autocorrelated(rng, 1000, 2, memory)
    sources[:, 1] += link * sources[:, 0]
    return shared * np.repeat(sources, 3, axis=1) + 0.7 * autocorrelated(rng, 1000, 6, memory)


def rejects(X, objective, seed):
    estimator = MIPClustering(objective=objective)
    return permutation_test(X, estimator, n_permutations=19, random_state=seed).p_value <= 0.05


CASES = {
    "Independent groups, AR 0.9": {},
    "Independent groups, AR 0.98": {"memory": 0.98},
    "Independent channels, AR 0.9": {"shared": 0.0},
    "Link of 0.3, AR 0.9": {"link": 0.3},
    "Link of 0.6, AR 0.9": {"link": 0.6},
}

if __name__ == "__main__":
    header("Data", "Rejected at 5%: information", "Normalized")
    for title, options in CASES.items():
        data = [simulate(np.random.default_rng(seed), **options) for seed in range(N_RUNS)]
        rates = (
            np.mean(
                Parallel(-1)(delayed(rejects)(X, objective, N_RUNS + i) for i, X in enumerate(data))
            )
            for objective in ("information", "normalized")
        )
        row(title, *(f"{rate:.1%}" for rate in rates))
