"""A methods paragraph that says what was really done."""

from mne_mip._utils.text import counted, listing
from mne_mip._utils.version import __version__
from mne_mip.fitting.partition import Partition
from mne_mip.fitting.results import Results

_MODELS = {
    "gaussian": "a Gaussian model",
    "copula": "a Gaussian copula model (normal scores, with tied values at their middle rank)",
    "discrete": "the plug-in estimate over the observed patterns",
}


def methods_paragraph(results: Results) -> str:
    partition, hierarchy, bootstrap = results
    sentences = [*_data(partition), *_model(partition), *_search(partition)]
    if hierarchy is not None:
        sentences.append("A hierarchy was built by splitting each group in two, again and again.")
        if results.has_cores:
            sentences.append("Complexes were read off it (Kitazono, Kanai and Oizumi 2020).")
    if bootstrap is not None:
        sentences.append(
            f"Stability was measured on {counted(len(bootstrap.losses), 'bootstrap resample')} of "
            f"{bootstrap.n_blocks} epochs or blocks of time."
        )
    return " ".join(sentences)


def _data(partition: Partition) -> list[str]:
    options, extent = partition.origin.options, ""
    if partition.n_samples:
        extent = f", from {counted(partition.n_samples, 'sample')}"
        extent += f" at {partition.sfreq:g} Hz" if partition.sfreq else ""
    sentences = [
        f"We divided {len(partition.channels)} channels into {partition.settings.k} groups with "
        f"mne_mip {__version__}{extent}."
    ]
    start, stop = (
        options.get("tmin", options.get("t_start")),
        options.get("tmax", options.get("t_stop")),
    )
    limits = [
        f"{word} {time:g} s" for word, time in (("from", start), ("to", stop)) if time is not None
    ]
    if limits:
        sentences.append(f"We used the data {' '.join(limits)}.")
    if "bin_size" in options:
        sentences.append(f"Spikes were counted in bins of {1e3 * options['bin_size']:g} ms.")
    if excluded := partition.origin.excluded:
        reasons = listing((f"{name} ({why})" for name, why in excluded.items()), 30)
        sentences.append(f"We left out {reasons}.")
    return [*sentences, *partition.origin.notes]


def _model(partition: Partition) -> list[str]:
    settings = partition.settings
    sentences = [f"Entropies came from {_MODELS[settings.model]}."]
    if not isinstance(settings.covariance, str):
        estimator = repr(settings.covariance)
        sentences.append(f"The covariance of the standardised data was estimated by {estimator}.")
    if partition.repair:
        sentences.append(f"The covariance was singular, and was repaired by {partition.repair}.")
    return sentences


def _search(partition: Partition) -> list[str]:
    settings = partition.settings
    goal = (
        "the sum over groups of the information shared with other groups, each divided by the "
        "information that the group's single channels share with all others (a normalized form of "
        if settings.normalized
        else "the total correlation between the groups ("
    )
    size = settings.least_size(len(partition.channels))
    limit = f", with at least {size} channels in each group" if size > 1 else ""
    proof = (
        "is proven optimal for this model"
        if partition.is_exact
        else f"is the best found, and is not proven optimal (objective "
        f"{partition.objective_value:.4g}, lower bound {partition.lower_bound:.4g}, solver "
        f"{settings.solver}, seed {settings.random_state})"
    )
    return [
        f"We minimised {goal}the Minimum Information Partition; Hidaka and Oizumi 2018, PLOS ONE "
        f"13(9)){limit}.",
        f"The partition loses {partition.information_loss:.4g} bits per sample. It {proof}.",
    ]
