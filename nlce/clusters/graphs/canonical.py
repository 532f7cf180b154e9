"""The one numbering of a labelled graph's nodes that all graphs of its shape share.

The keys of records follow from it. So it is written out here, where no library's version can change
it, and it must never be changed.
"""

from collections.abc import Iterator, Sequence
from typing import Any

# The colour of node i stands at [i][i], and the label of the link from i to j at [i][j], or else 0.
Matrix = Sequence[Sequence[int]]
_Links = list[list[tuple[int, int]]]


def canonical_order(matrix: Matrix) -> list[int]:
    """The nodes of a connected graph, in an order that gives isomorphic graphs the same matrix.

    Nodes are told apart by their colours and, round by round, by those of their neighbours. Where
    some still tie, each in turn is singled out. Of all orders that this leads to, the one with the
    least matrix is taken. Only the order of colours and of labels matters, and not their values.
    """
    links = [
        [(label, j) for j, label in enumerate(row) if label and j != i]
        for i, row in enumerate(matrix)
    ]
    colours = _ranks([row[i] for i, row in enumerate(matrix)])
    best = min(_orders(matrix, links, colours), key=lambda order: renumbered(matrix, order))
    return _along_links(best, links)


def renumbered(matrix: Matrix, order: Sequence[int]) -> tuple[tuple[int, ...], ...]:
    """The matrix of the graph whose node n is node order[n] of this one."""
    return tuple([tuple([matrix[i][j] for j in order]) for i in order])


def _ranks(values: list[Any]) -> list[int]:
    rank_of = {value: rank for rank, value in enumerate(sorted(set(values)))}
    return [rank_of[value] for value in values]


def _orders(matrix: Matrix, links: _Links, colours: list[int]) -> Iterator[list[int]]:
    """Every order that comes of refining the colours, and of singling out nodes that tie."""
    size = len(colours)
    while max(colours) + 1 < size:
        finer = _ranks(
            [
                (colour, *sorted([(label, colours[j]) for label, j in of_node]))
                for colour, of_node in zip(colours, links, strict=True)
            ]
        )
        if finer == colours:
            break
        colours = finer
    if max(colours) + 1 == size:
        yield sorted(range(size), key=colours.__getitem__)
        return
    tied, tried = min(colour for colour in colours if colours.count(colour) > 1), list[int]()
    for node in (node for node in range(size) if colours[node] == tied):
        if not any(_are_twins(matrix, node, other) for other in tried):
            tried.append(node)
            parted = _ranks([(colour, n != node) for n, colour in enumerate(colours)])
            yield from _orders(matrix, links, parted)


def _are_twins(matrix: Matrix, one: int, other: int) -> bool:
    """Whether swapping two nodes of one colour changes nothing, so that either will do."""
    return matrix[one][other] == matrix[other][one] and all(
        (matrix[one][n], row[one]) == (matrix[other][n], row[other])
        for n, row in enumerate(matrix)
        if n not in (one, other)
    )


def _along_links(order: list[int], links: _Links) -> list[int]:
    """The nodes as a depth-first walk meets them, from one of fewest links, with ties by `order`.

    A chain is then numbered as a box is, and so shares its record and counts as free fermions.
    """
    rank = {node: number for number, node in enumerate(order)}
    met: dict[int, None] = {}
    waiting = [min(order, key=lambda node: len(links[node]))]
    while waiting:
        if (node := waiting.pop()) not in met:
            met[node] = None
            waiting += sorted((j for _, j in links[node]), key=rank.__getitem__, reverse=True)
    return list(met)
