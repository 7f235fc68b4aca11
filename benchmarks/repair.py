"""Which repair of a singular covariance best keeps the answer of the undamaged recording."""

import warnings
from collections import defaultdict

import numpy as np
from sklearn.covariance import ledoit_wolf
from sklearn.decomposition import FastICA
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from mne_mip import MIPClustering, from_mne, information_loss

from harness import header, row
from recordings import load, reference

warnings.filterwarnings(
    "ignore", "The covariance is singular|FastICA did not converge|These channels"
)
threadpool_limits(1)
rng = np.random.default_rng(0)


def damaged(X):
    n_samples, n = X.shape
    yield "Average reference", X - X.mean(axis=1, keepdims=True)
    for _ in range(3):
        bad, Y = rng.choice(n, 3, replace=False), X.copy()
        closeness = np.corrcoef(X.T)[bad]
        closeness[:, bad] = -1
        Y[:, bad] = X[:, np.argsort(-closeness)[:, :6]].mean(axis=2)
        yield "3 channels interpolated", Y
    ica = FastICA(max_iter=60, random_state=0).fit(X[::3])
    sources = ica.transform(X)
    spiky = np.argsort((sources**4).mean(axis=0))[-3:]
    yield "3 ICA components removed", X - sources[:, spiky] @ ica.mixing_[:, spiky].T
    axes = np.linalg.eigh(np.cov(X.T))[1]
    yield "2 projectors", X @ axes[:, :-2] @ axes[:, :-2].T
    for share in (0.25, 0.5, 0.75):
        kept = axes[:, int(share * n) :]
        yield "25% to 75% of the rank lost", X @ kept @ kept.T
    for share in (0.3, 0.6, 0.9):
        yield "Fewer samples than channels", X[rng.choice(n_samples, int(share * n), replace=False)]


def filled(X, value):
    values, vectors = np.linalg.eigh(np.corrcoef(X.T))
    lost = values < 1e-7
    values[lost] = value or np.median(values[~lost])
    return (vectors * values) @ vectors.T


REPAIRS = {
    "Ledoit-Wolf": lambda X: ledoit_wolf(scale(X))[0],
    "Shrink 10%": lambda X: 0.9 * np.corrcoef(X.T) + 0.1 * np.eye(X.shape[1]),
    "Fill with median": lambda X: filled(X, None),
    "Fill with 1": lambda X: filled(X, 1.0),
    "`auto`": lambda X: MIPClustering().fit(X).covariance_,
}

excess = defaultdict(lambda: defaultdict(list))
for name in list(reference()["recordings"])[:6]:
    whole = load(name)
    for X in np.array_split(
        whole if isinstance(whole, np.ndarray) else from_mne(whole).get_data(), 2
    ):
        intact = MIPClustering().fit(X)
        for damage, Y in damaged(X):
            for title, repair in REPAIRS.items():
                labels = MIPClustering(covariance="precomputed").fit_predict(repair(Y))
                loss = information_loss(intact.covariance_, labels, covariance="precomputed")
                excess[damage][title].append(loss / intact.information_loss_)

header("Damage", *REPAIRS)
for damage, by_repair in excess.items():
    row(damage, *(f"{np.isclose(r, 1).mean():.0%} ({np.mean(r):.2f})" for r in by_repair.values()))
