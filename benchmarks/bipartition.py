"""The exact bipartition, as a multiple of one dpotrf + dpotri of the same matrix."""

import time
from functools import partial

import numpy as np

from mne_mip import MIPClustering

from families import FAMILIES
from harness import floor, header, peak_bytes, row, timed

fit = MIPClustering(covariance="precomputed").fit
header("Family", "N", "Fit (s)", "Floor (s)", "Ratio", "Target", "Peak memory (matrices)")
for name, family in FAMILIES.items():
    n, target = (256, 1000) if name == "ring" else (1000, 30)
    results = []
    for seed in range(3):
        matrix = family(n, np.random.default_rng(seed))
        time.sleep(0.3)  # lets NumPy's BLAS threads go idle
        model, seconds = timed(partial(fit, matrix), 4)
        assert model.is_exact_
        least = floor(matrix)
        results.append((seconds / least, seconds, least))
    ratio, seconds, least = max(results)
    row(
        name,
        n,
        seconds,
        least,
        round(ratio),
        target,
        peak_bytes(partial(fit, matrix)) / matrix.nbytes,
    )
