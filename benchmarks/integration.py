"""Is `measure_integration` a dependable measurement?

python benchmarks/integration.py [cleaning] [halves] [length] [propofol] [quiet] [latency] [people]
"""

import sys
import warnings
from functools import partial

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy.signal import lfilter, welch
from scipy.stats import kurtosis, spearmanr
from sklearn.decomposition import FastICA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mne_mip import IntegrationFeatures, MIPClustering, measure_integration

from harness import header, row
from recordings import data_path, sleep_patients
from simulations import modules, responding

SFREQ = 250
CLASSICAL = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
}
BANDS = CLASSICAL | {"1 to 30 Hz": (1, 30)}


def eegs():
    """Twelve people at rest, and then in mental arithmetic, each as (n_samples, 19)."""
    file = np.load(data_path("arithmetic_eeg.npz"))
    names = [f"{state}_{n:02}" for state in ("rest", "task") for n in range(12)]
    return [file[name].T.astype(float) for name in names], file["names"].tolist()


def values(runs, quantity="mip"):
    return measure_integration(runs, quantity, bands=BANDS, sfreq=SFREQ, n_jobs=-1).values.mean(
        axis=2
    )


def without_components(X, rng):
    """Remove the spikiest independent component, as one does for blinks; or else a random one."""
    ica = FastICA(random_state=0, max_iter=100).fit(X[::5])
    sources = ica.transform(X)
    chosen = kurtosis(sources).argmax(), rng.integers(X.shape[1])
    return [X - np.outer(sources[:, one], ica.mixing_[:, one]) for one in chosen]


def interpolated(X, names, rng):
    raw = mne.io.RawArray(X.T.copy(), mne.create_info(names, SFREQ, "eeg"), verbose="error")
    raw.set_montage("standard_1020", verbose="error").info["bads"] = [rng.choice(names)]
    return raw.interpolate_bads(origin=(0, 0, 0.04), verbose="error").get_data().T


def cleaning():
    (runs, names), rng = eegs(), np.random.default_rng(0)
    removed, any_one = zip(*(without_components(X, rng) for X in runs), strict=True)
    changed = {
        "Removing the spikiest component": removed,
        "The same, and adding 0.3% noise": [
            X + 0.003 * X.std(0) * rng.normal(size=X.shape) for X in removed
        ],
        "Removing a random component": any_one,
        "Interpolating a channel": [interpolated(X, names, rng) for X in runs],
        "One AR filter on all channels": [lfilter([1], [1, -0.9], X, axis=0) for X in runs],
    }
    default = MIPClustering(band=(8, 13), sfreq=SFREQ)
    before, plain = values(runs), np.array([default.fit(X).information_loss_ for X in runs])
    header("Median change after (target: under 3%)", *BANDS, "Worst", "Default loss, alpha")
    for title, after in changed.items():
        change = abs(values(after) / before - 1)
        other = np.median(abs([default.fit(X).information_loss_ for X in after] / plain - 1))
        row(
            title,
            *(f"{one:.1%}" for one in np.median(change, axis=0)),
            f"{change.max():.0%}",
            f"{other:.1%}",
        )


def halves():
    header("Halves agree (Spearman; target: 0.75)", *BANDS)
    for quantity in ("mip", "channels"):
        first, second = (
            values([np.array_split(X, 2)[half] for X in eegs()[0]], quantity) for half in (0, 1)
        )
        row(
            quantity, *(f"{spearmanr(a, b)[0]:.2f}" for a, b in zip(first.T, second.T, strict=True))
        )


def length():
    """Stationary noise with each recording's correlations in each band."""
    header("Against 240 s (target: within 10% at 10 s)", *BANDS)
    rng, ratios = np.random.default_rng(0), {seconds: [] for seconds in (30, 10, 4)}
    for band in BANDS.values():
        filtered = (mne.filter.filter_data(X.T, SFREQ, *band, verbose="error") for X in eegs()[0])
        roots = [np.linalg.cholesky(np.corrcoef(X)) for X in filtered]

        def mean(seconds, repeats, roots=roots, band=band):
            runs = [rng.normal(size=(100 * seconds, 19)) @ root.T for root in roots * repeats]
            return measure_integration(runs, bands={"": band}, sfreq=100).values.mean()

        long = mean(240, 1)
        for seconds, own in ratios.items():
            own.append(f"{mean(seconds, 8) / long - 1:+.0%}")
    for seconds, own in ratios.items():
        row(f"{seconds} s", *own)


def propofol():
    file = np.load(data_path("propofol_fmri.npz"))
    networks = {
        name: np.flatnonzero(file["networks"] == name) for name in np.unique(file["networks"])
    }
    header("Propofol (target: 15)", "Lower in deep sedation, of 17", "Least corrected p")
    for title, groups in ("Mean within networks", networks), ("All regions as one system", None):
        awake, deep = (
            measure_integration([file[f"{state}_{n:02}"] for n in range(1, 18)], groups=groups)
            for state in ("Awake", "Deep")
        )
        n_lower = ((deep.values - awake.values).mean(axis=(1, 2)) < 0).sum()
        row(title, n_lower, awake.compare(deep, paired=True).p_values.min())


def sleep():
    values = np.array(
        [measure_integration(states).values.ravel() for *states, _ in sleep_patients()]
    )
    header("Intracranial EEG", "Patients", "Lower in deep sleep")
    row("All contacts as one system", len(values), (values[:, 1] < values[:, 0]).sum())


def one_study(
    seed, n_channels=8, quantity="mip", is_epoched=False, paired=True, seconds=20, **change
):
    """Whether ten people differ between two conditions, in any of three bands."""
    rng, labels = np.random.default_rng(seed), 2 * np.arange(n_channels) // n_channels
    usual = {"seconds": seconds, "link": 0.6, "memory": 0.9, "drift": 0.02}
    strengths, results = rng.uniform(0.8, 1.2, (2, 10)), []
    for side, options in enumerate(
        [usual, usual | {name.removesuffix("_b"): v for name, v in change.items()}]
    ):
        runs = [
            modules(
                rng,
                labels,
                100 * options["seconds"],
                strength * options["link"],
                options["memory"],
                options["drift"],
            )
            for strength in strengths[0 if paired else side]
        ]
        if is_epoched:
            runs = [X.T.reshape(n_channels, -1, 200).swapaxes(0, 1) for X in runs]
        bands = {name: BANDS[name] for name in ("theta", "alpha", "beta")}
        results.append(measure_integration(runs, quantity, bands=bands, sfreq=100))
    return (
        results[0]
        .compare(results[1], paired=paired, n_permutations=199, random_state=seed)
        .p_values.min()
    )


def one_time_course(seed, coupling=0.0, response=0.0, n_epochs=30):
    """The times at which eight people differ, whose second condition may have more in it."""
    rng, halves = np.random.default_rng(seed), {"a": ["E0", "E1", "E2"], "b": ["E3", "E4", "E5"]}
    options = {"groups": halves, "bands": {"wide": (4, 30)}, "per": "time", "window": 0.2}
    a, b = (
        measure_integration([responding(rng, 100, *how) for _ in range(8)], "between", **options)
        for how in ((0, 0, 6, 30), (coupling, response, 6, n_epochs))
    )
    return a.times[a.compare(b, paired=True).p_values.ravel() <= 0.05]


def runs_of(function, n_runs):
    def silently(seed):
        with warnings.catch_warnings(action="ignore"):
            return function(seed)

    return Parallel(-1)(map(delayed(silently), range(n_runs)))


def quiet():
    kinds = {
        "Paired": ({}, 100),
        "Unpaired": ({"paired": False}, 100),
        "Epochs": ({"is_epoched": True}, 100),
        '`"channels"`': ({"quantity": "channels"}, 100),
        "64 channels": ({"n_channels": 64, "quantity": "channels"}, 40),
    }
    header(
        "The second condition has (target: 5%)",
        *(f"{name} ({n})" for name, (_, n) in kinds.items()),
    )
    for number, (title, change) in enumerate(
        {
            "Nothing else": {},
            "Another spectrum": {"memory_b": 0.5},
            "Four times the length": {"seconds_b": 80},
            "A link of 0.75 for 0.6": {"link_b": 0.75},
        }.items()
    ):
        found = (
            runs_of(
                lambda seed, how=kind | change, first=1000 * number: one_study(first + seed, **how),
                n,
            )
            for kind, n in kinds.values()
        )
        row(title, *(f"{np.mean(np.less_equal(p, 0.05)):.0%}" for p in found))


def more_epochs():
    """The cell of `quiet` with the highest rate, again in many fresh studies."""
    p = runs_of(lambda seed: one_study(10**6 + seed, is_epoched=True, seconds_b=80), 1500)
    header("Studies with four times the epochs", "False positives")
    row(len(p), f"{np.mean(np.less_equal(p, 0.05)):.1%}")


def latency():
    header("The second condition has (100 runs)", "Found at 0.6 s", "Found at another time")
    for title, options in {
        "A large evoked response": {"response": 10},
        "The same, and twice the epochs": {"response": 10, "n_epochs": 60},
        "The response, and coupling from 0.5 to 0.7 s": {"response": 10, "coupling": 0.7},
    }.items():
        found = runs_of(partial(one_time_course, **options), 100)
        row(
            title,
            *(
                f"{np.mean([any(test(times, 0.6)) for times in found]):.0%}"
                for test in (np.equal, np.not_equal)
            ),
        )


def people():
    """Who is it? Trained on 4 s epochs at rest, and tested on those of the task."""
    epochs = np.array([X[:15000].T.reshape(19, 15, -1).swapaxes(0, 1) for X in eegs()[0]]).reshape(
        2, 180, 19, -1
    )
    frequencies, power = welch(epochs, SFREQ, nperseg=500)
    bands = [
        power[..., (frequencies >= a) & (frequencies < b)].mean(-1) for a, b in CLASSICAL.values()
    ]
    own = [*map(IntegrationFeatures(bands=CLASSICAL, sfreq=SFREQ).fit_transform, epochs)]
    power, person = np.log(np.concatenate(bands, axis=-1)), np.arange(180) // 15
    header("Features (target: 0.08 more)", "Rest to task", "Task to rest")
    for title, features in {
        "Band power": power,
        "Ours": np.array(own),
        "Both": np.concatenate([power, own], -1),
    }.items():
        decoder = make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))
        row(
            title,
            *(
                f"{decoder.fit(a, person).score(b, person):.2f}"
                for a, b in (features, features[::-1])
            ),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or (
        "cleaning",
        "halves",
        "length",
        "propofol",
        "sleep",
        "quiet",
        "more_epochs",
        "latency",
        "people",
    ):
        globals()[name]()
