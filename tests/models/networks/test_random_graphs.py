import hashlib
import itertools
import math
from collections import Counter

import jax
import numpy as np
import pytest
from scipy import sparse, stats

from jaxneuro import InputError
from jaxneuro.models.networks.graphs import ring
from jaxneuro.models.networks.random_graphs import (
    edges_by_in_degree,
    edges_by_probability,
    fixed_in_degree,
    random_graph,
    small_world,
)


def edges(graph):
    return list(zip(graph.pre.tolist(), graph.post.tolist(), strict=True))


def assert_simple(pre, post):
    """Sorted, and without loops or repeats."""
    assert pre.dtype == post.dtype == np.int32
    assert (pre != post).all()
    assert (np.diff(pre.astype(int) * 2**31 + post) > 0).all()


def test_a_seed_gives_the_same_graph_in_every_release():
    assert edges(random_graph(5, 0.3, seed=1)) == [
        (0, 3),
        (0, 4),
        (1, 4),
        (2, 0),
        (3, 0),
        (4, 1),
        (4, 2),
    ]
    large = [
        random_graph(2000, 0.1, seed=1),
        fixed_in_degree(2000, 100, seed=1),
        fixed_in_degree(500, 300, seed=1),
        small_world(2000, 10, 0.3, seed=1),
        small_world(40, 10, 0.3, seed=1),
    ]
    packed = [np.stack([each.pre, each.post]).astype("<i4").tobytes() for each in large]
    digests = [hashlib.sha256(each).hexdigest()[:8] for each in packed]
    assert digests == ["7b71c22f", "a3861256", "5e5713b0", "33332110", "f5e1c238"]


def test_seeds_differ_and_may_be_whole_floats():
    cells = np.arange(30)
    seeds = [(1,), (1, 0), (0, 1), (2**32,), (2**64 - 1,)]
    assert len({edges_by_probability(cells, cells, 0.5, s)[1].tobytes() for s in seeds}) == 5
    swept = fixed_in_degree(30, np.float64(4), seed=np.float32(2), weights=0.5)
    assert edges(swept) == edges(fixed_in_degree(30, 4, seed=2))
    assert swept.weights == 0.5


def test_degrees_by_probability_are_binomial():
    graph = random_graph(3000, 0.05)
    assert_simple(graph.pre, graph.post)
    law = stats.binom(2999, 0.05)
    for ends in (graph.pre, graph.post):
        degrees = np.bincount(ends, minlength=3000)
        assert abs(degrees.mean() - law.mean()) < 4 * law.std() / 3000**0.5
        assert degrees.var() == pytest.approx(law.var(), rel=0.1)


def test_every_graph_between_overlapping_groups_has_its_probability():
    pairs = [(2, 5), (2, 7), (5, 7)]
    drawn = (edges_by_probability([2, 5], [5, 7], 0.3, (3, seed)) for seed in range(2000))
    seen = Counter(tuple(zip(*each, strict=True)) for each in drawn)
    graphs = [each for k in range(4) for each in itertools.combinations(pairs, k)]
    expected = [2000 * 0.3 ** len(each) * 0.7 ** (3 - len(each)) for each in graphs]
    assert stats.chisquare([seen[each] for each in graphs], expected).pvalue > 1e-3


@pytest.mark.parametrize(("count", "degree"), [(13, 3), (6, 4), (5, 1)])
def test_every_set_of_sources_is_equally_likely(count, degree):
    sources = 2 * np.arange(count)
    pre, post = edges_by_in_degree(sources, 100 + np.arange(20_000), degree, (0,))
    assert_simple(pre, post)
    seen = Counter(map(tuple, pre[np.argsort(post, kind="stable")].reshape(-1, degree)))
    assert set(seen) == set(itertools.combinations(sources, degree))
    assert stats.chisquare(list(seen.values())).pvalue > 1e-3


@pytest.mark.parametrize("degree", [2, 7])
def test_a_target_among_the_sources_hears_the_others_equally(degree):
    counts = np.zeros((10, 12))
    for seed in range(400):
        counts[edges_by_in_degree(np.arange(10), np.arange(7, 12), degree, (seed,))] += 1
    for target in range(7, 12):
        assert counts[:, target].sum() == 400 * degree
        assert stats.chisquare(counts[np.arange(10) != target, target]).pvalue > 1e-3
    assert not counts.diagonal().any()


@pytest.mark.parametrize("degree", [0, 1, 150, 999])
def test_the_in_degree_is_exact(degree):
    graph = fixed_in_degree(1000, degree)
    assert_simple(graph.pre, graph.post)
    assert (np.bincount(graph.post, minlength=1000) == degree).all()


def test_the_extremes():
    assert edges(random_graph(4, 1)) == list(itertools.permutations(range(4), 2))
    for empty in random_graph(4, 0), random_graph(4, 5e-324), small_world(1, 1, 0.5):
        assert not edges(empty)
    assert random_graph(4, 0).size == 4
    assert not len(edges_by_probability([], [1], 0.5, (0,))[0])
    assert len(random_graph(1_000_000, 1e-9).pre) == pytest.approx(1000, abs=130)


@pytest.mark.parametrize(("size", "neighbours"), [(3, 1), (4, 1), (6, 9), (70, 34), (300, 20)])
def test_rewiring_keeps_the_rings_number_of_links(size, neighbours):
    regular = sorted(edges(ring(size, neighbours=neighbours)))
    assert edges(small_world(size, neighbours, 0)) == regular
    for rewiring in (0.2, 1):
        graph = small_world(size, neighbours, rewiring)
        assert_simple(graph.pre, graph.post)
        assert edges(graph) == sorted(edge[::-1] for edge in edges(graph))
        assert len(graph.pre) == len(regular)
        assert np.bincount(graph.pre).min() >= min(neighbours, size - 1)


@pytest.mark.parametrize("rewiring", [0, 0.1, 0.4])
def test_clustering_follows_barrat_and_weigt(rewiring):
    graph, k = small_world(10_000, 5, rewiring), 5
    matrix = sparse.csr_array((np.ones(len(graph.pre)), (graph.pre, graph.post)))
    degrees = matrix.sum(axis=0)
    triangles = ((matrix @ matrix) * matrix).sum()
    # The ring's triangles survive with (1 - p)^3, and the degree's variance is k p (2 - p).
    expected = 3 * k * (k - 1) * (1 - rewiring) ** 3
    assert triangles / 10_000 == pytest.approx(expected, rel=0.03)
    assert degrees.var() == pytest.approx(k * rewiring * (2 - rewiring), rel=0.06)


def test_a_small_ring_loses_the_share_of_links_that_move():
    regular = set(edges(ring(64)))
    kept = [len(regular & set(edges(small_world(64, 1, 0.3, seed=s)))) for s in range(100)]
    assert np.mean(kept) / 128 == pytest.approx(0.7, abs=0.025)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: random_graph(10, 1.5), "probability must be from 0 to 1"),
        (lambda: random_graph(10, math.nan), "probability must be a finite"),
        (lambda: random_graph(0, 0.5), "size must be a whole"),
        (lambda: random_graph(10, 0.5, seed=0.5), "seed must be a whole"),
        (lambda: random_graph(10, 0.5, seed=-1), "seed must be a whole"),
        (lambda: fixed_in_degree(10, 10), "degree must be at most 9"),
        (lambda: fixed_in_degree(10, 2.5), "degree must be a whole"),
        (lambda: small_world(10, 0, 0.1), "neighbours must be a whole"),
        (lambda: small_world(10, 2, -0.1), "rewiring must be from 0 to 1"),
        (lambda: random_graph(10**7, 0.5), "the limit is"),
        (lambda: fixed_in_degree(10**7, 10**4), "the limit is"),
        (lambda: small_world(10**7, 10**4, 0.1), "the limit is"),
        (lambda: jax.jit(lambda p: small_world(9, 2, p))(0.1), "rewiring .* cannot be traced"),
        (lambda: jax.jit(lambda s: random_graph(9, 0.1, seed=s))(1), "seed .* cannot be traced"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()
