"""A methods paragraph that says what was really done."""

import math

from mne_mip._utils.notes import Level, texts
from mne_mip._utils.text import counted, listing
from mne_mip.fitting.partition import Partition
from mne_mip.report.results import Results

_MEASURES = {
    "mi": "the total correlation between the groups",
    "si": "the stochastic interaction between the groups",
    "phi_star": "the integrated information phi* (Oizumi et al. 2016)",
    "phi_g": "the geometric integrated information phi_G (Oizumi, Tsuchiya and Amari 2016)",
}
_NORMALIZED = (
    "the sum over groups of the information shared with other groups, each divided by the "
    "information that the group's single channels share with all others (a normalized form of "
)


def methods_paragraph(results: Results) -> str:
    partition, hierarchy, bootstrap, comparison = results
    sentences = [*_data(partition), *_model(partition), *_search(partition)]
    if hierarchy is not None:
        sentences.append("A hierarchy was built by splitting each group in two, again and again.")
        if results.has_cores:
            kind = "Complexes" if hierarchy.complexes_are_exact_ else "Approximate complexes"
            sentences.append(f"{kind} were read off it (Kitazono, Kanai and Oizumi 2020).")
    if bootstrap is not None:
        blocks = f"epochs or blocks of {bootstrap.block_size:.4g} {bootstrap.block_unit}"
        sentences.append(
            f"Stability was measured on {counted(len(bootstrap.losses), 'bootstrap resample')} of "
            f"{bootstrap.n_blocks} {'recordings' if partition.recordings else blocks}."
        )
    if comparison is not None:
        within = " within pairs" if comparison.paired else ""
        sentences.append(
            f"The conditions {' and '.join(comparison.condition_names)} were compared by "
            f"{comparison.n_permutations:,} random relabellings of "
            f"their {comparison.unit}{within}: on the loss beyond chance across this partition, "
            "and on what each would lose under the partition that suits the other. "
            f"{comparison.note}"
        )
    return " ".join(sentences)


def _data(partition: Partition) -> list[str]:
    options, extent = partition.origin.options, ""
    if partition.n_samples:
        extent = f", from {counted(partition.n_samples, 'sample')}"
        extent += f" at {partition.sfreq:g} Hz" if partition.sfreq else ""
    sentences = [
        f"We divided {len(partition.channels)} channels into "
        f"{counted(partition.n_groups, 'group')} with mne_mip {partition.fitted_by}{extent}."
    ]
    if partition.recordings:
        sentences.append(
            f"Each of {partition.origin.kind} had its own model, and we took the mean of their "
            "entropies over the channels that all of them had."
        )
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
    return [*sentences, *texts(partition.origin.notes, Level.METHOD)]


def _model(partition: Partition) -> list[str]:
    settings = partition.settings
    sentences = [f"Entropies came from {settings.recipe.traits.description}."]
    if settings.band:
        sentences.append(f"We counted one band ({settings.model_in_words}).")
    if settings.lag:
        sentences.append(f"Each sample was paired with the one {settings.lag} before it.")
    if (estimator := settings.recipe.estimator) is not None:
        sentences.append(f"The covariance of the standardised data was estimated by {estimator!r}.")
    if partition.repair:
        sentences.append(f"The covariance was singular, and was repaired by {partition.repair}.")
    return sentences


def _search(partition: Partition) -> list[str]:
    settings = partition.settings
    goal = _NORMALIZED if settings.normalized else f"{_MEASURES[settings.measure]} ("
    if settings.corrected:
        goal = f"{_MEASURES['mi']}, less twice its chance level (a corrected form of "
    chance = ""
    if not math.isnan(partition.chance_loss):
        chance = f", against {partition.chance_loss:.3g} with the groups shifted apart in time"
    rule = "the same objective" if settings.corrected else "the highest modularity (Newman 2004)"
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
        *[f"The number of groups was chosen by {rule}."] * settings.chooses_k,
        f"The partition loses {partition.information_loss:.4g} {settings.bits}{chance}.",
        f"It {proof}.",
    ]
