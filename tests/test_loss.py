"""A partition with names is matched to the channels by name."""

import numpy as np
import pytest

from mne_mip import MIPClustering, information_loss, pool

from simulations import as_raw, modules


def test_reordered_channels_lose_the_same(rng):
    raw = as_raw(modules(rng, np.arange(6) // 3, link=0.5))
    model = MIPClustering(min_size=3).fit(raw)
    raw.reorder_channels(["E4", "E0", "E5", "E1", "E2", "E3"])
    for labels in (model, model.groups_, dict(zip(model.ch_names_, "aaabbb", strict=True))):
        assert information_loss(raw, labels) == pytest.approx(model.information_loss_)
    with pytest.raises(ValueError, match="only one has E3"):
        information_loss(raw.copy().drop_channels("E3"), model)
    with pytest.raises(ValueError, match="E0 are in several groups"):
        information_loss(raw, [*model.groups_, ["E0"]])


@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, lambda C: C + 1e-5 * np.tri(3)])
def test_a_matrix_that_fits_alone_fits_in_a_pool(form):
    matrix, model = (
        form(np.array([[4, 2, 0], [2, 4, 1], [0, 1, 4]])),
        MIPClustering(covariance="precomputed"),
    )
    assert (
        model.fit(pool([matrix, matrix])).information_loss_ == model.fit(matrix).information_loss_
    )
