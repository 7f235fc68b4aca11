import pickle

import numpy as np
import pandas as pd
import pytest
from mne.decoding import Vectorizer
from sklearn.base import clone
from sklearn.covariance import LedoitWolf, ShrunkCovariance
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import mne_mip
from mne_mip import MIPClustering, MIPHierarchy, information_loss
from mne_mip.datasets import make_blocks, make_noise

import oracles


@pytest.fixture
def X():
    return make_blocks(block_size=4)[0]


@pytest.mark.filterwarnings("ignore:The covariance is singular")
@estimator_checks.parametrize_with_checks(
    [
        MIPClustering(),
        MIPClustering(objective="normalized", model="copula"),
        MIPClustering(objective="regions"),
        MIPClustering(objective="corrected"),
        MIPClustering("auto", objective="corrected"),
        MIPHierarchy(),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize(
    "name",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
    ],
)
def test_scikit_learn_checks_of_names_and_output(name):
    getattr(estimator_checks, name)("MIPClustering", MIPClustering())


def test_public_names():
    assert all(getattr(mne_mip, name) is not None for name in mne_mip.__all__)
    assert not hasattr(mne_mip, "nothing")


def test_attributes_of_a_data_frame(X):
    model = MIPClustering().fit(pd.DataFrame(X, columns=list("abcdefgh")))
    assert model.labels_.tolist() == [0] * 4 + [1] * 4
    assert model.groups_ == [list("abcd"), list("efgh")]
    assert model.to_data_frame().group.tolist() == model.labels_.tolist()
    assert model.to_data_frame().ch_name.tolist() == model.ch_names_ == list("abcdefgh")
    assert not hasattr(model.fit(X), "feature_names_in_")


def test_loss_is_total_correlation_whatever_the_objective(rng):
    X = rng.normal(size=(200, 7)) @ rng.normal(size=(7, 7))
    model = MIPClustering(3, objective="normalized").fit(X)
    entropy = oracles.gaussian_entropy(np.cov(X.T))
    assert model.information_loss_ == pytest.approx(oracles.objective(entropy, model.labels_))
    assert model.objective_value_ == pytest.approx(oracles.objective(entropy, model.labels_, True))
    assert model.score(X[:100]) == -information_loss(X[:100], model.labels_, objective="normalized")
    assert information_loss(X, list("abcabca")) == pytest.approx(
        oracles.objective(entropy, "abcabca")
    )
    assert information_loss(X, [5] * 7) == pytest.approx(0)


def test_transform_gives_group_means(X):
    model = MIPClustering().fit(X)
    means = model.transform(X)
    assert means == pytest.approx(np.column_stack([X[:, :4].mean(1), X[:, 4:].mean(1)]))
    assert model.inverse_transform(means) == pytest.approx(np.repeat(means, 4, axis=1))
    epochs = X.reshape(10, 100, 8).transpose(0, 2, 1)
    assert MIPClustering().fit(epochs).covariance_ == pytest.approx(model.covariance_)
    assert model.transform(epochs) == pytest.approx(means.reshape(10, 100, 2).transpose(0, 2, 1))
    assert model.inverse_transform(model.transform(epochs)).shape == epochs.shape


def test_pipelines(X):
    pipeline = make_pipeline(StandardScaler(), MIPClustering()).set_output(transform="pandas")
    assert pipeline.fit_transform(X).columns.tolist() == ["mipclustering0", "mipclustering1"]

    epochs, y = X.reshape(50, 20, 8).transpose(0, 2, 1).copy(), np.arange(50) % 2
    epochs[y == 1, :4] += 3
    decoder = make_pipeline(MIPClustering(), Vectorizer(), LogisticRegression())
    assert cross_val_score(decoder, epochs, y).mean() > 0.9


def test_a_grid_search_finds_what_is_there():
    X, truth = make_blocks(4, 4, n_samples=5000)
    search = GridSearchCV(MIPClustering(objective="corrected"), {"k": [2, 3, 4, 5]}, cv=3).fit(X)
    assert search.best_params_ == {"k": 4}
    grid = {"covariance": [ShrunkCovariance(shrinkage=share) for share in (1.0, 0.1)]}
    search = GridSearchCV(MIPClustering(4), grid, cv=3).fit(X)
    assert search.best_estimator_.labels_.tolist() == truth.tolist()
    assert search.best_estimator_.score(X) == -information_loss(X, truth)


def test_clone_and_pickle(raw):
    model = MIPClustering(3, covariance=LedoitWolf()).fit(raw)
    assert not hasattr(clone(model), "labels_")
    payload = pickle.dumps(model)
    assert str(pickle.loads(payload)) == str(model)
    assert len(payload) < raw.get_data().nbytes / 10


def test_summary_points_to_regions_only_after_lone_channels(X):
    assert "objective='regions'" in str(MIPClustering(3).fit(make_noise(10)))
    matrix = np.cov(make_noise(10).T)
    assert "objective='normalized'" in str(MIPClustering(covariance="precomputed").fit(matrix))
    assert "objective" not in MIPClustering().fit(X).summary()
    assert str(MIPClustering(3)) == "MIPClustering(k=3)"
    with pytest.raises(NotFittedError):
        MIPClustering().summary()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"k": 1}, "k must be"),
        ({"k": 2.0}, "k must be"),
        ({"k": 9}, "need 9 channels"),
        ({"min_size": 5}, "need 10 channels"),
        ({"min_size": 0}, "min_size must"),
        ({"min_size": 1.0}, "min_size must"),
        ({"objective": "ncut"}, "objective must be one of"),
        ({"model": None}, "model must be one of"),
        ({"covariance": np.eye(8)}, "covariance must be one of"),
        ({"covariance": LedoitWolf}, r"LedoitWolf\(\)"),
        ({"covariance": StandardScaler()}, "sets no covariance_"),
        ({"solver": "queyranne", "k": 3}, "needs k=2"),
        ({"solver": "recursive", "min_size": 2}, "min_size=1"),
        ({"model": "discrete", "covariance": "empirical"}, "uses no covariance"),
        ({"time_limit": 0}, "time_limit must"),
        ({"random_state": -1}, "random_state must"),
        ({"verbose": "loud"}, "verbose must"),
    ],
)
def test_bad_parameters(X, params, message):
    with pytest.raises(ValueError, match=message):
        MIPClustering(**params).fit(X)


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "NaN or infinity in x2"), (np.inf, "NaN or infinity in x2"), (0.1, "flat: x2")],
)
def test_bad_columns_are_named(X, value, message):
    X[:, 2] = value
    with pytest.raises(ValueError, match=message):
        MIPClustering().fit(X)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X[:, 0], "Reshape"),
        (lambda X: X[:1], "1 sample"),
        (lambda X: X * 1e200, "Rescale"),
        (lambda X: np.ma.masked_greater(X, 1), "masked"),
        (lambda X: np.broadcast_to(0.0, (64, 50_000)), "limit is 10,000.*transposed"),
        (lambda X: pd.DataFrame(X).assign(time=range(len(X))), "set_index"),
        (lambda X: pd.DataFrame(X).assign(condition="rest"), "not numeric: condition"),
        (lambda X: pd.DataFrame(X, columns=list("abcdefga")), "repeat: a"),
        (lambda X: "rest.edf", "Read the file first"),
    ],
)
def test_bad_data(X, spoil, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MIPClustering().fit(spoil(X))


def test_a_transposed_array_is_noticed(X):
    with pytest.warns(UserWarning, match="singular|transposed") as caught:
        MIPClustering().fit(X[:120].T)
    assert "looks transposed" in str(caught[0].message)


@pytest.mark.parametrize(("labels", "message"), [([0, 1], "one label"), ([np.nan] * 8, "NaN")])
def test_bad_labels(X, labels, message):
    with pytest.raises(ValueError, match=message):
        information_loss(X, labels)


@pytest.mark.parametrize("name", ["epoch", "Unnamed: 0", "t", "Time(msec)", "index"])
def test_a_counter_never_becomes_a_channel(X, name):
    with pytest.raises(ValueError, match="count time or rows"):
        MIPClustering().fit(pd.DataFrame(X).assign(**{name: range(len(X))}))


def test_a_signal_named_t_is_a_channel_and_series_match_by_name(X):
    frame = pd.DataFrame(X, columns=list("pqrstuvw"))
    model = MIPClustering().fit(frame)
    labels = pd.Series(model.labels_, index=model.ch_names_).iloc[[0, 4, 1, 5, 2, 6, 3, 7]]
    assert information_loss(frame, labels) == pytest.approx(model.information_loss_)
    assert MIPClustering().fit(pd.DataFrame(X)).ch_names_[0] == "x0"
