import math

import numpy as np
import pytest

from nlce.clusters.boxes import Boxes, net_weights
from nlce.clusters.cluster import Cluster, Place
from nlce.geometry.lattice import LATTICES
from tests.support import cluster, model

NEIGHBOURS = {
    "chain": (2, 2),
    "ladder": (3, 2),
    "square": (4, 4),
    "triangular": (6, 6),
    "honeycomb": (3, 6),
    "kagome": (4, 4),
    "cubic": (6, 12),
}


@pytest.mark.parametrize("name", LATTICES)
def test_coordination_numbers(name):
    lattice = LATTICES[name]
    found = [2 * len(lattice.neighbours(shell)) / lattice.cell_sites for shell in (1, 2)]
    assert tuple(found) == NEIGHBOURS[name]


def test_bonds_point_along_the_translations_and_to_the_higher_site():
    assert {b.offset for b in LATTICES["triangular"].neighbours()} == {(1, 0), (0, 1), (1, 1)}
    assert all(bond.start < bond.end for bond in LATTICES["kagome"].neighbours())


def test_net_weights_of_the_square_lattice():
    half = {(4, 3): 1, (3, 3): -3, (6, 2): 1, (5, 2): -1, (4, 2): -2, (3, 2): 3, (2, 2): -1}
    half |= {(12, 1): 1, (11, 1): -1, (6, 1): -2, (5, 1): 2, (4, 1): 1, (3, 1): -1}
    assert net_weights(2, 12) == half | {c[::-1]: w for c, w in half.items()}


@pytest.mark.parametrize("name", LATTICES)
@pytest.mark.parametrize("max_sites", [6, 9, 13, 20])
def test_whatever_fits_into_a_box_is_counted_once(name, max_sites):
    lattice = LATTICES[name]
    most = max_sites // lattice.cell_sites
    weights = net_weights(lattice.dimension, most)
    for shape in np.ndindex((5,) * lattice.dimension):
        places = {cells: np.maximum(0, np.subtract(cells, shape)).prod() for cells in weights}
        count = sum(weight * places[cells] for cells, weight in weights.items())
        assert count == (math.prod(n + 1 for n in shape) <= most)


def test_boxes_share_a_cluster_only_where_the_model_has_the_symmetry():
    def by_shape(square):
        laid = Boxes(square, 6).embeddings(6).values()
        return {embedding.shape: embedding for of_cluster in laid for embedding in of_cluster}

    plain, upright = by_shape(model("square", J=0.2)), cluster((2, 3), J=0.2)
    assert plain[2, 3].cluster == plain[3, 2].cluster
    [cells] = plain[2, 3].placements.cells.tolist()
    landing = [upright.places.index((tuple(cell), 0)) for cell in cells]
    assert plain[2, 3].cluster.hamiltonian.moved(landing) == upright.hamiltonian
    terms = [{"pauli": "Z", "strength": -1}, {"pauli": "XX", "strength": -0.2}]
    terms.append({"pauli": "XX", "strength": -0.1, "offset": [1, 0]})
    stretched = by_shape(model("square", terms=terms))
    assert stretched[2, 3].cluster != stretched[3, 2].cluster


@pytest.mark.parametrize(
    ("cells", "keys", "size"),
    [
        ((3, 3), {"J": 0.2}, 8),
        ((3, 2), {"J": 0.2}, 4),
        ((5,), {"J": 0.2}, 2),
        ((5,), {"J": 0.2, "periodic": True}, 10),
        ((5,), {"terms": {"Z": -1, "XY": 0.1, "YX": -0.1}}, 1),
    ],
)
def test_symmetries_are_found_from_the_terms(cells, keys, size):
    assert len(cluster(cells, **keys).symmetries) == size


@pytest.mark.parametrize("unit", [1, 2.46, 2.46e-10])
def test_a_cell_typed_with_three_digits_in_any_unit_is_the_lattice_meant(unit):
    cell = {"translations": [[1, 0], [-0.5, 0.866]], "sites": [[0, 0], [0, 0.577]]}
    cell = {key: (unit * np.array(vectors)).tolist() for key, vectors in cell.items()}
    typed, named = cluster((2, 2), cell, J=0.1), cluster((2, 2), "honeycomb", J=0.1)
    assert typed.hamiltonian == named.hamiltonian
    assert typed.symmetries == named.symmetries


@pytest.mark.parametrize(
    "cell",
    [
        {"translations": [[1, 0], [3, 1]], "sites": [[0, 0]]},
        {"translations": [[2, 0], [0, 1]], "sites": [[0, 0], [1, 4]]},
    ],
)
def test_neighbours_are_found_in_an_awkward_cell_of_the_square_lattice(cell):
    lattice = model(cell, J=0.1).lattice
    assert len(lattice.neighbours()) == 2 * lattice.cell_sites


def test_second_neighbours_leave_out_the_declared_bonds():
    bonds = [{"offset": [1]}, {"sites": [0, 1], "offset": [0]}, {"sites": [0, 1], "offset": [-1]}]
    cell = {"translations": [[1, 0]], "sites": [[0, 0], [0.5, 0.7]], "bonds": bonds}
    assert model(cell, J=0.1).lattice.neighbours(2) == ((1, 1, (1,)),)


def test_a_cluster_may_be_any_set_of_sites():
    corner = tuple(Place(cell, 0) for cell in ((0, 0), (1, 0), (1, 1)))
    bent, straight = Cluster(model("square", J=0.2), corner, "corner"), cluster((3,), J=0.2)
    assert bent.hamiltonian == straight.hamiltonian
    assert bent.symmetries == ((0, 1, 2), (2, 1, 0))
