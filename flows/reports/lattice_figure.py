"""A few cells of the lattice with the bonds that were found, for the author to check."""

import itertools
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flows.campaign.bonds import couplings_text, is_directed
from flows.reports.drawing import style, titled
from flows.reports.reference_figure import draw_reference
from flows.reports.typesetting import as_text
from nlce.arrays import Reals
from nlce.geometry.lattice import Bond, Lattice

# A site, as its cell and its number within the cell.
Site = tuple[tuple[int, ...], int]
# The cells that are drawn along each translation, by the lattice's dimension.
_CELLS = {1: range(-2, 3), 2: range(-1, 2), 3: range(2)}
# Where the x, y and z axes point on the page. The odd slant keeps sites from hiding each other.
_OBLIQUE = np.array([[0.91, -0.13], [0.41, 0.24], [0, 0.96]])
_MOST_KINDS = 12


def lattice_figure(
    name: str,
    lattice: Lattice,
    bonds: list[dict[str, Any]],
    reference: dict[str, Any] | None = None,
) -> Figure:
    """The lattice with `bonds` as `describe_bonds` lists them, and with any described `reference`.

    The bonds of cell 0 are drawn bold.
    """
    figure = titled(
        as_text(textwrap.shorten(name, 70, placeholder="…")),
        (6.4, 3.8 if lattice.dimension == 1 else 6.0),
    )
    axes = figure.subplots()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    translations, basis = _on_the_page(lattice)
    home = (0,) * lattice.dimension
    cells = itertools.product(_CELLS[lattice.dimension], repeat=lattice.dimension)
    sites = set(itertools.product(cells, range(lattice.cell_sites)))
    kinds: dict[str, list[Bond]] = {}
    directed = set()
    for described in bonds:
        start, end = described["sites"]
        bond = Bond(start, end, tuple(described["offset"]))
        kind = f"length {described['length']:.4g}, {couplings_text(described)}"
        kinds.setdefault(kind, []).append(bond)
        if any(map(is_directed, described["couplings"])):
            directed.add(bond)
    # However long a bond is, the one that starts in cell 0 is drawn.
    sites |= {(bond.offset, bond.end) for members in kinds.values() for bond in members}
    places = {site: np.array(site[0]) @ translations + basis[site[1]] for site in sorted(sites)}
    handles = [_draw_cell(axes, translations, basis)]
    for number, (kind, members) in enumerate(kinds.items()):
        for bond in members:
            _draw_bond(axes, bond, places, style(number), arrow=bond in directed)
        label = textwrap.fill(textwrap.shorten(kind, 160, placeholder=" …"), 80)
        handles.append(Line2D([], [], label=label, linewidth=2, **style(number)))
    if len(kinds) > _MOST_KINDS:
        more = f"and {len(kinds) - _MOST_KINDS} more kinds of bond"
        handles[_MOST_KINDS + 1 :] = [Line2D([], [], linestyle="none", label=more)]
    if reference and reference["kind"] != "polarised":
        handles += draw_reference(axes, reference, places)
    _draw_sites(axes, places, home)
    legend = figure.legend(handles=handles, loc="outside lower center", fontsize=8, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _on_the_page(lattice: Lattice) -> tuple[Reals, Reals]:
    """The translations and the cell's sites in two dimensions, in units of the length of a1."""
    vectors = np.array([*lattice.translations, *np.subtract(lattice.basis, lattice.basis[0])])
    vectors = vectors / np.linalg.norm(vectors[0])
    vectors = vectors[:, np.abs(vectors).max(axis=0) > 1e-9]
    flat = vectors @ (_OBLIQUE if vectors.shape[1] == 3 else np.eye(2)[: vectors.shape[1]])
    if lattice.dimension == 1:  # a chain is turned to run from left to right
        x, y = flat[0] / np.linalg.norm(flat[0])
        flat = flat @ np.array([[x, -y], [y, x]])
    return flat[: lattice.dimension], flat[lattice.dimension :]


def _draw_cell(axes: Axes, translations: Reals, basis: Reals) -> Line2D:
    """Outline cell 0 around its sites, name its edges, and give the entry for the legend."""
    edges = translations
    if len(edges) == 1:  # a cell of a chain gets a width, so that it encloses its sites
        across = np.array([-edges[0, 1], edges[0, 0]]) / np.linalg.norm(edges[0])
        edges = np.array([edges[0], (np.ptp(basis @ across) + 0.6) * across])
    in_edges = basis @ np.linalg.pinv(edges)
    origin = ((in_edges.min(axis=0) + in_edges.max(axis=0)) / 2 - 0.5) @ edges
    lines = [
        [origin + corner @ edges, origin + corner @ edges + edge]
        for corner in np.array(list(itertools.product((0, 1), repeat=len(edges))))
        for step, edge in zip(corner, edges, strict=True)
        if not step
    ]
    axes.add_collection(LineCollection(lines, colors="0.45", linewidths=0.8))
    for number, translation in enumerate(translations, start=1):
        _arrow(axes, origin, origin + translation, "0.3")
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        x, y = origin + 0.75 * translation
        axes.text(x, y, f"$a_{number}$", fontsize=8, ha="center", va="center", bbox=box)
    return Line2D([], [], color="0.45", linewidth=0.8, label="cell 0; its bonds are bold")


def _arrow(axes: Axes, start: Reals, end: Reals, colour: str) -> None:
    head = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", tuple(end), tuple(start), arrowprops=head | {"mutation_scale": 14})


def _draw_bond(
    axes: Axes, bond: Bond, places: dict[Site, Reals], look: dict[str, Any], *, arrow: bool
) -> None:
    """Draw each copy of a bond whose ends are both shown. An arrow shows the order of letters."""
    for cell, number in places:
        end = tuple(np.add(cell, bond.offset).tolist()), bond.end
        if number == bond.start and end in places:
            path = _path(places[cell, number], places[end], places.values())
            width, opacity = (1.2, 0.55) if any(cell) else (2.6, 1.0)
            axes.plot(*path.T, linewidth=width, alpha=opacity, **look)
            if arrow:
                _arrow(axes, path[8], path[11], look["color"])


def _path(start: Reals, end: Reals, sites: Iterable[Reals]) -> Reals:
    """Points along a bond: a straight line, or an arc if that would pass through another site."""
    step, steps = end - start, np.array(list(sites)) - start
    normal, square = np.array([-step[1], step[0]]), step @ step
    between = (steps @ step > 0.01 * square) & (steps @ step < 0.99 * square)
    is_blocked = (between & (np.abs(steps @ normal) < 0.02 * square)).any()
    share = np.linspace(0, 1, 17)[:, None]
    path: Reals = start + share * step + is_blocked * 0.7 * share * (1 - share) * normal
    return path


def _draw_sites(axes: Axes, places: dict[Site, Reals], home: tuple[int, ...]) -> None:
    """Draw each site with its number in the cell. Those of cell 0 are black."""
    size = 14 if len(places) <= 60 else 9
    for (cell, number), (x, y) in places.items():
        face, ink = ("black", "white") if cell == home else ("white", "0.35")
        axes.plot(x, y, "o", markersize=size, color=face, markeredgecolor="0.35", zorder=4)
        axes.text(
            x,
            y,
            str(number),
            color=ink,
            fontsize=0.6 * size,
            ha="center",
            va="center_baseline",
            zorder=5,
        )
