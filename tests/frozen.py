"""A grid of inputs and settings, whose results must not change by accident.

    python tests/frozen.py record FILE [--all]     writes today's results
    python tests/frozen.py compare FILE            lists those that differ from a record

`test_frozen.py` compares a small part of the grid with `fixtures/frozen.json`. Before a redesign,
record all of it with `--all`.
"""

import json
import sys
import warnings
from itertools import product
from pathlib import Path

import mne
import numpy as np
from sklearn.covariance import LedoitWolf

import mne_mip
from mne_mip import MIPClustering, MIPHierarchy, pool

from preparations import two_people


def _people(preparation, seed=0, n_channels=8):
    return two_people(preparation, np.random.default_rng(seed), n_channels, link=0.2)


def _with_gaps(seed):
    marks = mne.Annotations([7, 19, 30], [1.5, 0.3, 0], ["BAD", "BAD", "EDGE boundary"])
    return _people("continuous", seed).set_annotations(marks)


INPUTS = {
    "raw": lambda seed: _people("continuous", seed),
    "array": lambda seed: _people("continuous", seed).get_data().T,
    "gaps": _with_gaps,
    "filtered": lambda seed: _people("continuous", seed).filter(1, 30, verbose="error"),
    "epochs": lambda seed: _people("2 s epochs", seed),
    "overlap": lambda seed: _people("overlapping, baseline", seed),
    "evoked": lambda seed: _people("evoked", seed),
    "singular": lambda seed: _people("average reference", seed),
    "counts": lambda seed: _people("spike counts", seed, 6).clip(max=1),
    "wide": lambda seed: _people("continuous", seed, 24),
    "pool": lambda seed: pool([_people("continuous", 10 * seed + n) for n in range(4)]),
    "covariance": lambda seed: mne.compute_raw_covariance(_people("continuous", seed), verbose=0),
}
MODELS = {
    "gaussian": {},
    "copula": {"model": "copula"},
    "discrete": {"model": "discrete"},
    "spectral": {"model": "spectral"},
    "orthogonalised": {"model": "spectral", "orthogonalize": True},
    "envelope": {"model": "envelope"},
    "lag": {"lag": 2},
    "si": {"lag": 1, "measure": "si"},
    "prewhitened": {"covariance": "prewhitened"},
    "empirical": {"covariance": "empirical"},
    "estimator": {"covariance": LedoitWolf()},
}
OBJECTIVES = {
    "information": {},
    "corrected": {"objective": "corrected"},
    "regions": {"objective": "regions", "k": 3},
    "normalized": {"objective": "normalized", "k": "auto"},
}
BANDS = {"broad": {}, "alpha": {"band": (8, 13), "sfreq": 160}}


def _fit(make, params):
    model = MIPClustering(**params).fit(make(0))
    numbers = [model.information_loss_, model.chance_loss_, model.objective_value_, model.is_exact_]
    return [*numbers, np.abs(model.covariance_).sum(), *model.labels_], model.summary()


def _tree(make, params):
    tree = MIPHierarchy(**{name: params[name] for name in params.keys() - {"k"}}).fit(make(0))
    return tree.to_data_frame().information_loss, tree.summary()


def _bootstrap(make, params):
    result = mne_mip.bootstrap_partition(make(0), MIPClustering(**params), n_resamples=4)
    return [*result.losses, *result.agreement], result.summary()


def _permutation(make, params, null="independent"):
    result = mne_mip.permutation_test(make(0), MIPClustering(**params), n_permutations=4, null=null)
    return [result.statistic, *result.null_distribution], result.summary()


def _sliding(make, params):
    X = make(0)
    window = None if isinstance(X, mne.BaseEpochs) else 10 if hasattr(X, "info") else 1600
    result = mne_mip.sliding_partitions(
        X[:3] if window is None else X, MIPClustering(**params), window=window
    )
    return [*result.information_loss, *result.chance_loss], " ".join(result.status)


def _comparison(make, params):
    result = mne_mip.compare_conditions(make(0), make(1), MIPClustering(**params))
    return [result.loss_difference, result.p_value, result.partition_p_value], result.summary()


CALLS = {
    "fit": _fit,
    "tree": _tree,
    "bootstrap": _bootstrap,
    "permutation": _permutation,
    "reversal": lambda make, params: _permutation(make, params, "instantaneous"),
    "sliding": _sliding,
    "comparison": _comparison,
}


def cases(every):
    """Every `every`-th fit, and a seventh as many of each other call."""
    grid = [*product(INPUTS, MODELS, OBJECTIVES, BANDS)]
    return [
        " ".join([call, *case])
        for first, call in enumerate(CALLS)
        for case in grid[first :: every if call == "fit" else 7 * every]
    ]


def outcome(case):
    """The numbers of a case, or None if it is refused; and all that it says."""
    call, data, model, objective, band = case.split()
    params = MODELS[model] | OBJECTIVES[objective] | BANDS[band]
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            numbers, text = CALLS[call](INPUTS[data], params)
            numbers = [float(f"{number:.10g}") for number in numbers]
        except (ValueError, TypeError) as error:
            numbers, text = None, str(error)
    return numbers, [text, *(str(one.message) for one in caught)]


def agree(found, recorded):
    if found is None or recorded is None or len(found) != len(recorded):
        return found == recorded
    return np.allclose(found, recorded, rtol=1e-6, atol=1e-12, equal_nan=True)


if __name__ == "__main__":
    action, path = sys.argv[1], Path(sys.argv[2])
    mne.set_log_level("error")
    if action == "record":
        is_all = "--all" in sys.argv
        outcomes = {case: outcome(case) for case in cases(1 if is_all else 13)}
        lines = (
            f"{json.dumps(case)}: {json.dumps([numbers, said if is_all else []])}"
            for case, (numbers, said) in outcomes.items()
        )
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    else:
        for case, (numbers, said) in json.loads(path.read_text()).items():
            new_numbers, new_said = outcome(case)
            if not agree(new_numbers, numbers):
                print("RESULT", case, numbers, new_numbers)
            elif said and new_said != said:
                old, new = ({*"\n".join(texts).splitlines()} for texts in (said, new_said))
                print("WORDS", case, sorted(old - new), sorted(new - old))
