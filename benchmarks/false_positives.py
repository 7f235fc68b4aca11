"""How often the permutation test rejects, on autocorrelated data with and without a link."""

import warnings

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


def outcome(options, objective, seed):
    """Whether the test rejects, whether the groups are truly independent, and whether it warns."""
    rng = np.random.default_rng(seed)
    X, estimator = simulate(rng, **options), MIPClustering(objective=objective)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = permutation_test(X, estimator, n_permutations=19, random_state=rng)
    found_the_groups = result.labels.tolist() == [0, 0, 0, 1, 1, 1]
    independent = options.get("shared") == 0 or (found_the_groups and "link" not in options)
    return result.p_value <= 0.05, independent, bool(caught)


CASES = {
    "Independent groups, AR 0.5": {"memory": 0.5},
    "Independent groups, AR 0.9": {},
    "Independent channels, AR 0.9": {"shared": 0.0},
    "Independent groups, AR 0.98": {"memory": 0.98},
    "Link of 0.3, AR 0.9": {"link": 0.3},
    "Link of 0.6, AR 0.9": {"link": 0.6},
}

if __name__ == "__main__":
    header("Data", "Information: rejected", "falsely", "Normalized: rejected", "falsely", "Warned")
    for title, options in CASES.items():
        rates = []
        for objective in ("information", "normalized"):
            runs = Parallel(-1)(
                delayed(outcome)(options, objective, seed) for seed in range(N_RUNS)
            )
            rejected, independent, warned = np.transpose(runs)
            rates += [rejected.mean(), (rejected & independent).mean()]
        row(title, *(f"{rate:.1%}" for rate in [*rates, warned.mean()]))
