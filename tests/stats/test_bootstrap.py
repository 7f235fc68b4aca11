import mne
import numpy as np
import pytest
from sklearn.covariance import OAS

from mne_mip import MIPClustering, bootstrap_partition
from mne_mip.datasets import make_blocks, make_noise

import oracles
from simulations import modules


@pytest.mark.parametrize("params", [{}, {"covariance": OAS()}, {"model": "discrete"}])
def test_equals_refitting_the_resampled_samples(rng, params):
    X, estimator = oracles.random_counts(6, rng, 3000), MIPClustering(3, **params)
    result = bootstrap_partition(X, estimator, n_resamples=12, block_size=300, random_state=5)
    draws, blocks = np.random.default_rng(5), X.reshape(10, 300, 6)
    fits = [
        MIPClustering(3, **params).fit(
            np.vstack(blocks.repeat(draws.multinomial(10, [0.1] * 10), 0))
        )
        for _ in range(12)
    ]
    assert result.losses == pytest.approx([fit.information_loss_ for fit in fits])
    together = np.mean([fit.labels_[:, None] == fit.labels_ for fit in fits], axis=0)
    assert result.coassignment == pytest.approx(together)
    assert not hasattr(estimator, "labels_")


@pytest.mark.parametrize("model", ["gaussian", "copula"])
def test_real_groups_are_stable_and_noise_is_not(model):
    X, truth = make_blocks(3, 10, n_samples=5000)
    comparison = bootstrap_partition(X, MIPClustering(model=model), k=[2, 3], n_resamples=60)
    assert comparison[3].labels.tolist() == truth.tolist()
    assert comparison[3].stability.min() == 1
    assert comparison.to_data_frame().set_index("k").agreement.idxmax() == 3
    assert "k=3: 1.00" in repr(comparison)
    assert comparison.to_data_frame().set_index("k").stability[3] == 1
    noise = bootstrap_partition(
        make_noise(40), MIPClustering(model=model), k=[2, 3], n_resamples=60
    )
    assert noise[2].stability.mean() > 0.9  # nearly every channel stays in the large group
    assert noise.to_data_frame().stability.max() < 0.6


@pytest.mark.parametrize(
    "params",
    [{"k": "auto", "objective": "corrected"}, {"k": 3, "model": "spectral"}, {"k": 3, "lag": 1}],
)
def test_the_other_models_and_objectives(rng, params):
    X = modules(rng, truth := np.arange(9) % 3, 4000, memory=0.8)
    result = bootstrap_partition(X, MIPClustering(**params), n_resamples=20)
    assert result.labels.tolist() == truth.tolist()
    assert result.agreement.mean() > 0.9


def test_blocks_keep_the_spread_that_autocorrelation_causes(rng):
    def pair():
        return oracles.autocorrelated(rng, 6000, 2, memory=0.95) @ [[1, 0.6], [0, 0.8]]

    true_spread = np.std([MIPClustering().fit(pair()).information_loss_ for _ in range(100)])
    X = pair()
    assert 0.6 < bootstrap_partition(X, n_resamples=200).losses.std() / true_spread < 1.5
    assert bootstrap_partition(X, n_resamples=20, block_size=2).losses.std() < 0.6 * true_spread


def test_epochs_and_bad_spans(raw):
    epochs = mne.make_fixed_length_epochs(raw, 2.0)
    result = bootstrap_partition(epochs, n_resamples=5)
    assert result.n_blocks == 10
    assert result.to_data_frame().ch_name.tolist() == raw.ch_names
    assert "5 resamples of 10 epochs" in repr(result)
    raw[:, 512:768] = np.nan
    raw.set_annotations(mne.Annotations(4, 2, "BAD"))
    kept = raw.get_data(reject_by_annotation="omit").T
    by_time = bootstrap_partition(raw, n_resamples=5, block_size=1.5)
    assert by_time.losses == pytest.approx(
        bootstrap_partition(kept, n_resamples=5, block_size=192).losses
    )


@pytest.mark.filterwarnings("ignore:These channels look like no brain signal")
def test_a_channel_that_is_silent_in_some_resamples_is_named():
    X = make_blocks(2, 3)[0]
    X[10:, 0] = 0
    with pytest.warns(UserWarning, match="x0 did not vary in some resamples"):
        result = bootstrap_partition(X, n_resamples=30)
    assert result.coassignment[0, 0] == 1
    assert np.isfinite(result.stability).all()


def test_singular_data_warns_once(raw):
    with pytest.warns(UserWarning, match="average reference") as caught:
        bootstrap_partition(raw.set_eeg_reference(), n_resamples=5)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block_size": 600}, "at least 5"),
        ({"block_size": 0.2}, "in samples"),
        ({"n_resamples": 0}, "n_resamples"),
        ({"k": []}, "empty"),
        ({"k": [2, 99]}, "need 99"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"estimator": 3}, "MIPClustering"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bootstrap_partition(make_blocks(2, 3)[0], **options)
