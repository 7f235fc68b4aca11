"""MIPClustering: the estimator that joins recording, model and search."""

import os
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from mne_mip._utils.checks import warn
from mne_mip._utils.frames import data_frame
from mne_mip._utils.progress import Progress
from mne_mip._utils.threads import threads_for
from mne_mip._utils.types import Floats, Ints
from mne_mip.fitting.base import ChannelEstimator
from mne_mip.fitting.estimation import estimate
from mne_mip.fitting.partition import Partition
from mne_mip.fitting.results import Results
from mne_mip.fitting.settings import Settings
from mne_mip.io import saved
from mne_mip.recording.arrays import from_array, from_matrix
from mne_mip.recording.inputs import library_of, with_channels
from mne_mip.recording.selection import cut_off_warning
from mne_mip.recording.signals import Signals
from mne_mip.search.problem import Solution, members

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MIPClustering(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ChannelEstimator):
    """Divide a recording's channels into the groups that lose the least information.

    Like ``FeatureAgglomeration``, this groups the columns of `X`, not its rows.

    Parameters
    ----------
    k : int, default=2
        The number of groups, from 2 to the number of channels.
    objective : {"information", "normalized"}, default="information"
        ``"information"`` is the paper's loss, the total correlation between the groups. It finds
        the weakest links, which are often lone channels. ``"normalized"`` divides each group's
        cut by the information that its channels hold, and finds regions.
    min_size : int or float, default=1
        The least number of channels in a group, or a fraction of all channels, rounded up.
    model : {"gaussian", "copula", "discrete"}, default="gaussian"
        How entropy is measured: from the covariance, from the covariance of normal scores, or
        from the frequencies of patterns in binary or count data.
    covariance : {"auto", "empirical", "precomputed"} or estimator, default="auto"
        ``"auto"`` takes the sample covariance, and repairs it with a warning only if it is
        singular. ``"empirical"`` refuses a singular one. With ``"precomputed"``, `X` is the
        matrix. A scikit-learn covariance estimator is fitted to the standardised channels.
    solver : {"auto", "queyranne", "exhaustive", "recursive"}, default="auto"
        ``"auto"`` proves its result wherever it can. ``"queyranne"`` is what it uses for the
        paper's bipartition. ``"exhaustive"`` takes up to 24 channels for k = 2, and 20 otherwise.
        ``"recursive"`` is the paper's nested search, which gives no proof for k > 2.
    time_limit : float, optional
        Seconds for the search. The default is a budget counted in work, so that results repeat
        on any machine.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the local search.
    verbose : bool, optional
        Whether to show progress. By default, long searches show it in a terminal or a notebook.

    Attributes
    ----------
    labels_ : ndarray of shape (n_channels,)
        The group of each channel used, numbered in order of first appearance.
    ch_names_ : list of str
        Those channels' names; ``x0``, ``x1``, ... for a bare array.
    groups_ : list of list of str
        The names in each group.
    information_loss_ : float
        The total correlation of the partition in bits, whatever the objective.
    objective_value_ : float
        The value that was minimised.
    lower_bound_ : float
        A proven bound on the optimum of that value.
    is_exact_ : bool
        True only if the partition is proven optimal for the fitted model.
    covariance_ : ndarray of shape (n_channels, n_channels)
        The matrix searched, after any repair, in the data's units. Under the copula model it is
        that of the normal scores. The discrete model searches none, and gives the sample one.
    n_features_in_ : int
        The number of channels used.
    feature_names_in_ : ndarray of shape (n_channels,)
        The column names, if `X` was a data frame.

    Examples
    --------
    >>> from mne_mip.datasets import make_blocks
    >>> X, truth = make_blocks()
    >>> model = MIPClustering(k=2).fit(X)
    >>> bool((model.labels_ == truth).all()), model.is_exact_
    (True, True)
    >>> model.transform(X).shape
    (1000, 2)
    """

    def __init__(
        self,
        k: int = 2,
        *,
        objective: str = "information",
        min_size: float = 1,
        model: str = "gaussian",
        covariance: Any = "auto",
        solver: str = "auto",
        time_limit: float | None = None,
        random_state: Any = 0,
        verbose: bool | None = None,
    ) -> None:
        self.k = k
        self.objective = objective
        self.min_size = min_size
        self.model = model
        self.covariance = covariance
        self.solver = solver
        self.time_limit = time_limit
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the partition.

        Parameters
        ----------
        X : array, DataFrame, Raw, Epochs, Evoked, Covariance or Recording
            An array has shape (n_samples, n_channels) or (n_epochs, n_channels, n_times).
        y : ignored

        Returns
        -------
        self
        """
        settings = Settings.of(self.get_params(deep=False))
        recording = self._read(X, settings)
        with threads_for(len(recording.channels)), Progress("Search", self.verbose) as progress:
            fitted = estimate(recording, settings).announced()
            solution = settings.solve(fitted.entropy, progress)
            loss = settings.information_loss(fitted.entropy, solution)
        if unfinished := _unfinished(solution):
            warn(unfinished, ConvergenceWarning)
        if stray := cut_off_warning(recording, solution.labels):
            warn(stray)
        self._note_features(X, recording)
        return self._adopt(
            Partition(
                channels=recording.channels,
                labels=solution.labels,
                information_loss=loss,
                objective_value=solution.value,
                lower_bound=float(solution.lower_bound),
                is_exact=solution.is_exact,
                covariance=fitted.covariance,
                repair=fitted.repair,
                settings=settings,
                origin=recording.origin,
                n_samples=recording.n_samples,
                sfreq=recording.sfreq,
                warnings=(
                    *recording.origin.warnings,
                    *filter(None, [fitted.caution, unfinished, stray]),
                ),
            )
        )

    def fit_predict(self, X: Any, y: Any = None) -> Ints:
        """Find the partition, and return `labels_`: one for each channel."""
        return self.fit(X).labels_

    def transform(self, X: Any) -> Floats:
        """Return each group's mean signal.

        The shape is (n_samples, k), or (n_epochs, k, n_times) for epochs. The channels of an MNE
        object or a recording are matched by name. A ``Raw`` gives all its samples, also those
        under BAD annotations, so that the rows match ``raw.times``.
        """
        recording = self._matching(X, every_sample=True)
        samples = recording.samples("transform")
        groups, means = members(self.labels_), []
        for chunk in recording.chunks():
            if library_of(X) != "mne":  # a Raw may hold NaN under its BAD annotations
                recording.check_finite(chunk)
            means.append(np.column_stack([chunk[:, group].mean(axis=1) for group in groups]))
        signals = np.concatenate(means)
        if not samples.has_equal_epochs:
            return signals
        return signals.reshape(len(samples.segments), -1, len(groups)).transpose(0, 2, 1)

    def inverse_transform(self, X: Any) -> Floats:
        """Give each channel its group's signal, from an array such as `transform` returns."""
        check_is_fitted(self)
        signals = check_array(X, allow_nd=True)
        if signals.shape[1] != self._n_features_out:
            raise ValueError(
                f"X has {signals.shape[1]} columns, and there are {self._n_features_out} groups. "
                "Pass what transform returned."
            )
        return signals[:, self.labels_]

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the objective of the fitted partition on new data: higher is better."""
        settings = Settings.of(self.get_params(deep=False))
        recording = self._matching(X, precomputed=settings.is_precomputed)
        with threads_for(self.n_features_in_):
            entropy = estimate(recording, settings).announced().entropy
            return -settings.problem(entropy).value(self.labels_)

    def summary(self) -> str:
        """Describe the result in a few lines. ``print(model)`` shows the same."""
        return self._fitted().summary()

    def to_data_frame(self) -> Any:
        """Return a row for each channel, with its ``ch_name``, ``ch_type`` and ``group``."""
        channels = self._fitted().channels
        columns = {"ch_name": channels.names, "ch_type": channels.types, "group": self.labels_}
        return data_frame(columns)

    def plot_topomap(
        self, info: Any = None, *, pos: Any = None, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Draw the groups on the sensors, with a panel for each channel type.

        Parameters
        ----------
        info : mne.Info, optional
            Positions and types, for a fit on an array or a ``Covariance``. Channels are matched
            by name, or in order if they had no names.
        pos : array of shape (n_channels, 2), or dict, optional
            Your own layout, in the order of `ch_names_` or by name. NaN marks a missing position.
        axes : Axes or list of Axes, optional
            One for each panel.
        show : bool, default=True
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mne_mip.viz.topomap import plot_groups

        fit = self._fitted()
        return plot_groups(fit.channels, fit.labels, fit.headline, fit.hint, info, pos, axes, show)

    def plot_matrix(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw the correlations, sorted by group, and return the figure."""
        from mne_mip.viz.matrix import plot_matrix

        return plot_matrix(self._fitted(), axes, show)

    def report(
        self, *, hierarchy: Any = None, bootstrap: Any = None, title: str | None = None
    ) -> Any:
        """Gather the groups, figures, warnings, settings and a methods paragraph on one page.

        Parameters
        ----------
        hierarchy : MIPHierarchy, optional
            A fitted hierarchy of the same recording, to add.
        bootstrap : BootstrapResult, optional
            What :func:`bootstrap_partition` gave for the same recording, to add.
        title : str, optional
            The page's title.

        Returns
        -------
        mne.Report
            Write it with ``report.save("report.html")``.
        """
        from mne_mip.viz.report import draw_figures, make_report

        results = Results(self._fitted(), hierarchy, bootstrap)
        return make_report(results, draw_figures(results), title)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result as JSON, which :func:`read_partition` reads back."""
        saved.write(self._fitted(), path, overwrite)

    def __str__(self) -> str:
        return self.summary() if hasattr(self, "_partition") else repr(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "clusterer"  # ClusterMixin would promise a label for each sample
        return tags

    def _adopt(self, partition: Partition) -> Self:
        self._partition = partition
        self._n_features_out = int(partition.settings.k)
        self.labels_ = partition.labels.copy()
        self.ch_names_ = list(partition.channels.names)
        self.n_features_in_ = len(self.ch_names_)
        self.groups_ = partition.groups
        self.information_loss_ = partition.information_loss
        self.objective_value_ = partition.objective_value
        self.lower_bound_ = partition.lower_bound
        self.is_exact_ = partition.is_exact
        self.covariance_ = partition.covariance
        return self

    def _fitted(self) -> Partition:
        check_is_fitted(self)
        return self._partition

    def _matching(self, X: Any, precomputed: bool = False, every_sample: bool = False) -> Signals:
        """New data, with the fitted channels in the fitted order."""
        channels = self._fitted().channels
        by_name = hasattr(X, "columns") and not hasattr(self, "feature_names_in_")
        if library_of(X) or (by_name and channels.has_names and not precomputed):
            proj = self._partition.origin.options.get("proj", False)
            return with_channels(X, channels, every_sample, proj)
        if hasattr(X, "columns"):
            validate_data(self, X, reset=False, skip_check_array=True)
        recording = from_matrix(X) if precomputed else from_array(X)
        if len(recording.channels) != len(channels):
            raise ValueError(
                f"X has {len(recording.channels)} features, but MIPClustering is expecting "
                f"{len(channels)} features as input: the channels in ch_names_, in that order."
            )
        return recording


def read_partition(path: str | os.PathLike[str]) -> MIPClustering:
    """Read a result that :meth:`MIPClustering.save` or ``mne-mip --out`` wrote.

    Parameters
    ----------
    path : path-like
        The JSON file. Reading it runs no code from it.

    Returns
    -------
    MIPClustering
        Fitted, with the saved settings. It plots and reports without the recording.
    """
    partition = saved.read(path)
    return MIPClustering(**vars(partition.settings))._adopt(partition)


def _unfinished(solution: Solution) -> str | None:
    """What to say if a search that should have ended in a proof was cut short."""
    if not solution.was_cut_short:
        return None
    gap = solution.value - solution.lower_bound
    return (
        f"The search stopped before a proof. The best partition found scores {solution.value:.6g} "
        f"and the optimum is at least {solution.lower_bound:.6g}: a gap of {gap:.3g} "
        f"({gap / max(solution.value, 1e-300):.0%}). Give it more seconds with time_limit."
    )
