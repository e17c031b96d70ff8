import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from scipy.special import ndtr

from phylo_engine.comparison.distances import distance_matrix, map_trees
from phylo_engine.comparison.multiscale import SCALES, unbiased_p_values
from phylo_engine.comparison.rell import TreeTests
from phylo_engine.trees.splits import robinson_foulds, splits
from phylo_engine.trees.tree import random_tree


def noisy_scores(trees, patterns=400):
    return np.random.default_rng(1).normal(-5, 0.1, (trees, patterns))


@pytest.mark.parametrize("weight", [1, 20])
def test_two_trees_follow_the_normal_approximation(weight):
    scores, weights = noisy_scores(2), np.full(400, float(weight))
    scores[1] += scores[0].mean() - scores[1].mean()
    spread = (scores[0] - scores[1]).std() * np.sqrt(weights.sum())
    scores[1] -= 1.2 * spread / weights.sum()
    tests, tail = TreeTests(scores, weights, 10_000, 1), ndtr(-1.2)
    assert tests.kishino_hasegawa() == pytest.approx([1 - tail, tail], abs=0.012)
    assert tests.shimodaira_hasegawa() == pytest.approx([1, tail], abs=0.012)
    assert tests.bootstrap_shares() == pytest.approx([1 - tail, tail], abs=0.012)
    assert tests.approximately_unbiased[0] == pytest.approx([1 - tail, tail], abs=0.02)


def test_a_larger_pool_only_raises_sh_values():
    scores, weights = noisy_scores(30), np.ones(400)
    scores = scores[np.argsort(-scores.sum(axis=1))]
    few, all_ = (TreeTests(scores[:n], weights, 1000, 1).shimodaira_hasegawa() for n in (5, 30))
    assert (all_[:5] >= few).all()
    assert all_[:5].sum() > few.sum()


def test_tied_trees_share_their_weight_but_not_their_p_value():
    scores, weights = noisy_scores(3), np.ones(400)
    twin = scores[2] + np.random.default_rng(2).normal(0, 1e-4, 400)
    alone, tied = (TreeTests(s, weights, 1000, 1) for s in (scores, np.vstack([scores, twin])))
    expected = alone.approximately_unbiased[0][[0, 1, 2, 2]]
    assert tied.approximately_unbiased[0] == pytest.approx(expected, abs=0.01)
    assert tied.bootstrap_shares()[2:] == pytest.approx([alone.bootstrap_shares()[2] / 2] * 2, 0.02)
    assert tied.expected_weights().sum() == pytest.approx(1)


def test_the_multiscale_fit_recovers_distance_and_curvature():
    roots, cases = np.sqrt(SCALES), np.array([(2.0, 0.5), (-1.0, 0.3), (2.5, 1.2), (9, 0), (-9, 0)])
    wins = np.round(1e6 * ndtr(-(cases[:, :1] * roots + cases[:, 1:] / roots)))
    values, fitted = unbiased_p_values(wins, 10**6)
    assert values == pytest.approx(ndtr(cases[:, 1] - cases[:, 0]), abs=0.005)
    assert fitted.tolist() == [True, True, True, False, False]


def test_the_map_is_classical_scaling_of_the_distances():
    random = np.random.default_rng(1)
    trees = [random_tree("abcdefg", random) for _ in range(25)]
    distances = np.array([[robinson_foulds(a, b) for a in trees] for b in trees])
    assert (distance_matrix([splits(tree) for tree in trees]) == distances).all()
    centring = np.eye(25) - 1 / 25
    values, vectors = np.linalg.eigh(-centring @ distances @ centring / 2)
    points, explained = map_trees([splits(tree) for tree in trees], random)
    expected = squareform(pdist(vectors[:, -2:] * np.sqrt(values[-2:])))
    assert squareform(pdist(points)) == pytest.approx(expected, abs=1e-3)
    assert explained == pytest.approx(values[:-3:-1] / values.sum(), abs=1e-5)
