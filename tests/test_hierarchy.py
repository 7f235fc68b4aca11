import inspect
import itertools
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.cluster import hierarchy

from mne_mip import MIPClustering, MIPHierarchy, information_loss
from mne_mip.datasets import make_blocks

import oracles


@settings(max_examples=50)
@given(st.sampled_from(oracles.KINDS), st.integers(2, 7), st.integers(0, 2**32))
def test_complexes_equal_the_definition(kind, n, seed):
    matrix = oracles.random_correlation(kind, n, np.random.default_rng(seed))
    loss = {
        frozenset(subset): oracles.optimum(
            oracles.gaussian_entropy(matrix[np.ix_(subset, subset)]), size
        )
        for size in range(2, n + 1)
        for subset in itertools.combinations(range(n), size)
    }
    complexes = {
        subset: value
        for subset, value in loss.items()
        if value > 1e-9 + max((loss[larger] for larger in loss if larger > subset), default=0)
    }
    main = {subset for subset in complexes if not any(inner < subset for inner in complexes)}
    coreness = [max((v for s, v in complexes.items() if j in s), default=0) for j in range(n)]

    tree = MIPHierarchy(covariance="precomputed").fit(matrix)
    found = {frozenset(core.channels): core.information_loss for core in tree.complexes_}
    assert found == pytest.approx(complexes)
    assert {frozenset(core.channels) for core in tree.main_complexes_} == main
    assert tree.coreness_ == pytest.approx(coreness)


@pytest.mark.filterwarnings("ignore:The covariance is nearly singular")
@pytest.mark.parametrize(
    "params",
    [{}, {"objective": "normalized"}, {"model": "copula"}, {"max_depth": 2}, {"min_size": 0.15}],
)
def test_labels_table_and_linkage_agree(params):
    X = make_blocks(4, 5)[0]
    tree = MIPHierarchy(**params).fit(X)
    assert hierarchy.is_valid_linkage(tree.linkage_)
    assert hierarchy.is_monotonic(tree.linkage_)
    for row in tree.to_data_frame().itertuples():
        labels = tree.labels(row.k)
        loss = information_loss(X, labels, model=tree.model)
        assert row.information_loss == pytest.approx(loss)
        assert oracles.same_partition(labels, hierarchy.fcluster(tree.linkage_, row.k, "maxclust"))
    params = {name: value for name, value in params.items() if name != "max_depth"}
    assert tree.labels(2).tolist() == MIPClustering(**params).fit_predict(X).tolist()


def test_limits_hold_and_rule_out_complexes():
    X, truth = make_blocks(4, 5, n_samples=20_000)
    assert MIPHierarchy().fit(X).labels(4).tolist() == truth.tolist()
    assert MIPHierarchy(max_depth=1).fit(X).n_leaves_ == 2
    tree = MIPHierarchy(min_size=3).fit(X)
    assert np.bincount(tree.labels(tree.n_leaves_)).tolist() == [5] * 4
    with pytest.raises(AttributeError, match="whole tree"):
        _ = tree.complexes_
    with pytest.raises(ValueError, match="from 1 to 4"):
        tree.labels(5)
    with pytest.raises(ValueError, match="max_depth"):
        MIPHierarchy(max_depth=0).fit(X)


def test_a_tree_deeper_than_the_recursion_limit():
    def check(n):
        loading = np.linspace(0.1, 0.9, n)
        matrix = np.outer(loading, loading) + np.diag(1 - loading**2)
        tree = pickle.loads(pickle.dumps(MIPHierarchy(covariance="precomputed").fit(matrix)))
        assert tree.to_data_frame().split_depth.max() >= n - 2
        assert tree.labels(4)[:5].tolist() == [0, 1, 2, 3, 3]
        assert len(tree.plot_tree(3).axes[0].collections[0].get_segments()) == 4 * (n - 1)

    check(10)  # imports and compilation need a deep stack, so they come first
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(len(inspect.stack(0)) + 150)
    try:
        check(200)
    finally:
        sys.setrecursionlimit(limit)
