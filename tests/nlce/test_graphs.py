"""The connected sets of a lattice, their shapes and their weights."""

import itertools
import operator
from collections import Counter

import numpy as np
import pytest
import rustworkx

from nlce.clusters.graphs import catalogue
from nlce.clusters.graphs.canonical import canonical_order, renumbered
from nlce.clusters.graphs.catalogue import count_sets, shapes_of
from nlce.clusters.graphs.graph import Graph
from nlce.clusters.graphs.scheme import Graphs
from nlce.clusters.graphs.topology import Topology
from nlce.errors import InputError
from tests import magnets
from tests.support import model

# Fixed polyominoes, polyhexes, polycubes and polyiamonds: OEIS A001168, A001207, A001931, A001420.
FIXED = {
    "square": [1, 2, 6, 19, 63, 216, 760, 2725, 9910, 36446, 135268],
    "triangular": [1, 3, 11, 44, 186, 814, 3652, 16689, 77359],
    "cubic": [1, 3, 15, 86, 534, 3481, 23502, 162913],
    "honeycomb": [2, 3, 6, 14, 36, 94, 250, 675, 1838, 5053],
}


@pytest.mark.parametrize("lattice", FIXED)
def test_connected_sets_are_as_many_as_published(lattice):
    topology, counts = Topology.of(model(lattice, J=0.1)), FIXED[lattice]
    assert [count_sets(topology, size + 1) for size in range(len(counts))] == counts
    assert sum(len(shape.perimeters) for shape in shapes_of(topology, 6)) == counts[5]


def as_rustworkx(matrix):
    graph = rustworkx.PyDiGraph()
    graph.add_nodes_from(np.diag(matrix).tolist())
    pairs = itertools.permutations(range(len(matrix)), 2)
    graph.add_edges_from([(i, j, matrix[i, j]) for i, j in pairs if matrix[i, j]])
    return graph


@pytest.mark.parametrize("seed", range(6))
def test_two_graphs_get_one_form_exactly_if_rustworkx_finds_them_isomorphic(seed):
    rng, size, forms = np.random.default_rng(seed), 5 + seed % 3, {}
    for _ in range(120):
        linked = np.triu(rng.random((size, size)) < 0.3, 1) | np.eye(size, k=1, dtype=bool)
        labels = 1 + (rng.random((size, size)) < 0.1 * (seed % 2))
        matrix = (linked | linked.T) * labels + np.diag(rng.random(size) < 0.1 * (seed % 2))
        order = rng.permutation(size)
        [form] = {
            renumbered(each, canonical_order(each))
            for each in (matrix.tolist(), matrix[np.ix_(order, order)].tolist())
        }
        forms.setdefault(form, as_rustworkx(matrix))
    for one, other in itertools.combinations(forms.values(), 2):
        assert not rustworkx.is_isomorphic(one, other, operator.eq, operator.eq)


def test_a_regular_graph_whose_nodes_differ_has_one_form():
    """Frucht's graph has no symmetry, yet all its nodes have three links."""
    matrix = np.roll(np.eye(12, dtype=int), 1, axis=1)
    matrix[range(12), np.add(range(12), [-5, -2, -4, 2, 5, -2, 2, 5, -2, -5, 4, 2]) % 12] = 1
    matrix |= matrix.T
    orders = (np.random.default_rng(seed).permutation(12) for seed in range(5))
    shuffled = (matrix[np.ix_(order, order)].tolist() for order in orders)
    assert len({renumbered(each, canonical_order(each)) for each in shuffled}) == 1


MODELS = {
    "kagome with a twist": lambda: model("kagome", terms={"Z": -1, "XX": 0.1, "XY": 0.05}),
    "orthogonal dimers": lambda: magnets.magnet(magnets.shastry_sutherland(0.3)),
    "Néel": lambda: magnets.magnet(magnets.xxz("square", 0.3), magnets.ORDERED),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_placement_has_the_hamiltonian_of_its_graph(name):
    scheme = Graphs(MODELS[name](), 8 if "dimers" in name else 4)
    for graph, shape in scheme._shapes.items():
        for cells, sites in list(zip(shape.cells, shape.sites, strict=True))[::3]:
            placed = Graph.on(scheme.model, cells, sites, "")
            assert placed.spin_hamiltonian == graph.spin_hamiltonian
            assert placed.bare_states() == graph.bare_states()


@pytest.mark.parametrize("lattice", ["square", "kagome", "ladder"])
def test_net_weights_count_every_connected_set_once(lattice):
    """The slow twin of Sykes's formula: add up the weights of all sets that hold a given one."""
    scheme, held = Graphs(model(lattice, J=0.1), 5), Counter()

    def name(cells, sites):
        places = zip(map(tuple, (cells - cells.min(axis=0)).tolist()), sites.tolist(), strict=True)
        return frozenset(places)

    for [embedding] in scheme.embeddings(5).values():
        laid = embedding.placements
        for cells, sites, weight in zip(laid.cells, laid.sublattices, laid.weights, strict=True):
            for size in range(1, len(sites) + 1):
                for part in map(list, itertools.combinations(range(len(sites)), size)):
                    held[name(cells[part], sites[part])] += weight
    shapes = scheme._shapes.values()
    assert {held[name(*each)] for s in shapes for each in zip(s.cells, s.sites, strict=True)} == {1}


def test_a_star_keeps_a_small_group_of_its_symmetries():
    star = max(
        Graphs(model("cubic", J=0.1), 7).clusters,
        key=lambda graph: len(graph.symmetries) * (len(graph.spin_hamiltonian.terms) == 13),
    )
    group = set(star.symmetries)
    assert 1 < len(group) <= 48
    assert {tuple(np.take(one, other)) for one in group for other in group} == group
    assert all(star.spin_hamiltonian.moved(each) == star.spin_hamiltonian for each in group)


def test_too_many_sets_or_shapes_are_refused(monkeypatch):
    with pytest.raises(InputError, match="graphs go up to 9 sites on this lattice"):
        Graphs(model("cubic", J=0.1), 30).check()
    monkeypatch.setattr(catalogue, "MOST_SHAPES", 10)
    with pytest.raises(InputError, match="over 10 different graphs of 7 units"):
        shapes_of.__wrapped__(Topology.of(model("square", J=0.1)), 7)


def test_the_shortest_loop():
    loops = {"chain": 0, "kagome": 3, "ladder": 4, "cubic": 4, "honeycomb": 6}
    assert {name: Graphs(model(name, J=0.1), 2).first_loop for name in loops} == loops
