"""How far the proofs reach on the default budget: the largest k proven for each family and N."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from mne_mip import MIPClustering

from families import FAMILIES
from harness import header, row

warnings.simplefilter("ignore", ConvergenceWarning)
SIZES = (32, 64, 128, 256, 512)

header("Family", *(f"N = {n}" for n in SIZES))
for name, family in FAMILIES.items():
    cells = []
    for n in SIZES:
        matrix, k = family(n, np.random.default_rng(0)), 2
        while k < 16 and MIPClustering(k + 1, covariance="precomputed").fit(matrix).is_exact_:
            k += 1
        cells.append("16+" if k == 16 else k)
    row(name, *cells)
