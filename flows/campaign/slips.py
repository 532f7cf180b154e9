"""Input that is valid, and yet is likely not what its author meant.

All of it is known from the campaign alone, so `nlce plan` can show it before any work.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from flows.campaign.bonds import describe_classes
from flows.campaign.campaign import Campaign
from flows.campaign.method_table import MethodTable
from nlce.errors import InputError
from nlce.geometry.crystal import Crystal
from nlce.geometry.fit import Extent
from nlce.geometry.lattice import Bond, Lattice
from nlce.geometry.shells import Split, splits
from nlce.models.cells import CellSettings
from nlce.models.places import Entry
from nlce.models.settings import ModelSettings

_MOST_NAMED = 4


class Slips(NamedTuple):
    """One point's warnings by code, and its notes."""

    warnings: dict[str, str]
    notes: list[str]


def slips_of(campaign: Campaign) -> list[Slips]:
    """The slips of each point. A term counts only at the points where it is not zero."""
    model, method = campaign.model, campaign.method_table
    everywhere = _unbonded_sites(model) | _idle_anisotropy(model) | _split_classes(model)
    for split in _splits(model)[:1]:
        everywhere["nearly-equal-lengths"] = _split_message(model.geometry, split)
    repeats = list(_repeated_terms(model))
    found = []
    for point in campaign.points:
        warnings, notes = everywhere | point.model.reference.warnings, []
        has_band = point.solver.finds_band or method.is_green(point.options)
        if not has_band:  # walls spoil only the band
            warnings.pop("domain-walls", None)
        if repeated := [
            repeat.message
            for repeat in repeats
            if all(term.is_on(point.couplings) for term in repeat.terms)
        ]:
            warnings["term-given-twice"] = (
                f"in model.{_list_key(model)}, {_listed(repeated)}. The strengths are added; "
                "if the term is meant once, remove one of the entries"
            )
        if method.extent:
            bonds = _each_once([bond for _, bond, _ in point.model.bond_terms])
            misfits = _misfits(bonds, method.extent(point.options), method)
            warnings, notes = warnings | misfits.warnings, list(misfits.notes)
        found.append(Slips(warnings, notes))
    return found


def refuse_rounded_positions(model: ModelSettings) -> None:
    """Refuse a cell whose neighbours depend on how its positions were rounded."""
    for split in _splits(model):
        if split.is_rounding:
            raise InputError(f"model.lattice: {_split_message(model.geometry, split)}")


def _list_key(model: ModelSettings) -> str:
    return "terms" if model.exchange is None else "exchange"


def _idle_anisotropy(model: ModelSettings) -> dict[str, str]:
    """A warning if a single-ion anisotropy is given for spins-1/2 alone."""
    for table in model.anisotropies:
        spins = {
            spin for site, spin in enumerate(model.spins) if site in table.leaders(model.geometry)
        }
        if spins == {1} and any(table.strengths):
            return {
                "idle-anisotropy": "model.anisotropy only shifts the energy of a spin-1/2, because "
                "Sz² = 1/4; set model.spin, or make the exchange anisotropic"
            }
    return {}


def _split_classes(model: ModelSettings) -> dict[str, str]:
    """A warning if a crystal has two classes of bonds of one length, and only one is given."""
    if not isinstance(model.geometry, Crystal):
        return {}
    classes = describe_classes(model)
    for one, other in itertools.permutations(classes, 2):
        if one["couplings"] and not other["couplings"] and one["length"] == other["length"]:
            return {
                "class-left-out": f"the bonds of neighbour = {other['neighbour']} are as long as "
                f"those of neighbour = {one['neighbour']}, but no symmetry relates them, and they "
                "have no entry in model.exchange. Give them one, if only with J = 0"
            }
    return {}


def _listed(parts: Sequence[object]) -> str:
    more = len(parts) - _MOST_NAMED
    return "; ".join(map(str, parts[:_MOST_NAMED])) + f"; and {more} more" * (more > 0)


def _splits(model: ModelSettings) -> list[Split]:
    """The doubtful ends of the shells that the terms rely on. Only a typed cell has any."""
    if not isinstance(model.lattice, CellSettings):
        return []
    largest = {name: max(values, key=abs) for name, values in model.sweeps().items()}
    used = (
        term.neighbour
        for term in model.entries()
        if term.is_on_bonds and not (term.picks_one_place or term.falloff) and term.is_on(largest)
    )
    return list(splits(model.geometry, max(used, default=0)))


def _split_message(lattice: Lattice, split: Split) -> str:
    """The message for two bonds of nearly equal length that fall into different shells."""
    by_hand = "give each of these terms its sites and offset"
    if split.neighbour == 1:
        by_hand = "list the nearest neighbours in model.lattice.bonds"
    return (
        f"the bond lengths {lattice.length(split.inner):.4g} of {split.inner} and "
        f"{lattice.length(split.outer):.4g} of {split.outer} are nearly equal, but only the first "
        f"counts as neighbour = {split.neighbour}. If they are meant to be equal, give "
        f"translations and sites with four digits or more; if not, {by_hand}"
    )


def _unbonded_sites(model: ModelSettings) -> dict[str, str]:
    """A warning if the model has bond terms, and none of them reaches some site of the cell."""
    lattice, terms = model.geometry, [term for term in model.entries() if term.is_on_bonds]
    bonded = {site for term in terms for bond in term.places(lattice) for site in bond[:2]}
    free = [site for site in range(lattice.cell_sites) if site not in bonded]
    if not terms or not free:
        return {}
    remedy = "list their bonds in model.lattice.bonds"
    is_typed = isinstance(model.lattice, CellSettings)
    if lattice.bonds == ():
        remedy = "give their bonds, or leave model.lattice.bonds out to join nearest neighbours"
    elif all(term.picks_one_place for term in terms) or not is_typed:
        remedy = f"add their bonds to model.{_list_key(model)}"
    return {
        "site-without-bond": f"no bond reaches sites = {free} of the cell, so these are free "
        f"spins; if that is not meant, {remedy}"
    }


class _Repeat(NamedTuple):
    """Two terms that put one operator on the same place, and the words that say so."""

    terms: tuple[Entry, Entry]
    message: str


def _repeated_terms(model: ModelSettings) -> Iterator[_Repeat]:
    """The pairs of terms that put the same operator on one site or bond, without a good reason."""
    lattice, terms = model.geometry, model.entries()
    places = [term.places(lattice) for term in terms]
    entries: dict[tuple[str, Any], list[tuple[int, Any]]] = defaultdict(list)
    for number, term in enumerate(terms):
        for place in places[number]:
            operator = term.operator, place
            if isinstance(place, Bond):  # XY on a bond is YX on its reverse
                operator = min(operator, (term.reversed_operator, place.reverse))
            entries[operator].append((number, place))
    told, is_crystal = set(), isinstance(lattice, Crystal)
    for sharing in entries.values():
        for (first, place), (second, other_place) in itertools.combinations(sharing, 2):
            one, other = terms[first], terms[second]
            # In a crystal, one bond stands for its whole class.
            is_part = one.picks_one_place != other.picks_one_place and not is_crystal
            if is_part or one.falloff != other.falloff:
                # One place may correct a term on all of them, unless it only says the same again.
                same_places = len(places[first]) == len(places[second])
                is_slip = same_places and one.strengths == other.strengths
            else:
                # Two named couplings, as in J + K, can only be written as two terms.
                is_slip = place != other_place or one.couplings == other.couplings
            if is_slip and (first, second) not in told:
                told.add((first, second))
                where = f"the bond {place}" if isinstance(place, Bond) else f"site {place}"
                message = f"entries {first + 1} and {second + 1} both put {one.operator} on {where}"
                if place != other_place:
                    message += f", since {other_place} is that bond reversed"
                yield _Repeat((one, other), message)


def _each_once(bonds: list[Bond]) -> tuple[Bond, ...]:
    """The bonds without repeats. A bond and its reverse are the same."""
    found: dict[Bond, Bond] = {}
    for bond in bonds:
        found.setdefault(min(bond, bond.reverse), bond)
    return tuple(found.values())


@lru_cache(maxsize=64)
def _misfits(bonds: tuple[Bond, ...], extent: Extent, method: MethodTable) -> Slips:
    """What becomes of the bonds that a finite cluster is too small for."""

    def size(cluster: Extent) -> str:
        return f"{method.name}.{method.extent_as_typed(cluster)}"

    found = Slips({}, [])
    if dropped := list(filter(extent.drops, bonds)):
        beyond = "does not fit into the cluster"
        if extent.periodic:
            beyond = "runs along a direction of one cell, which does not wrap"
        causes = [
            f"the bond {bond} {beyond if extent.is_too_short_for(bond) else 'wraps onto itself'}"
            for bond in dropped
        ]
        needed = f"All bonds fit with {size(extent.holding(bonds))}"
        if extent.periodic:
            needed += f", and none reaches halfway around with {size(extent.separating(bonds))}"
        found.warnings["bond-dropped"] = (
            f"with {size(extent)}, {_listed(causes)}. Such bonds are left out of H. {needed}"
        )
    if pairs := extent.coinciding(bonds):
        remedy = f"With {size(extent.separating(bonds))} all bonds are distinct"
        # That a direction of two cells has its bonds twice is the rule, and no slip.
        surprising = [
            f"the bond {one} reaches halfway around, and so counts twice"
            if other == one.reverse
            else f"the bonds {one} and {other} join the same two sites, and so add up"
            for one, other in pairs
            if any(
                step != other_step and length != 2
                for step, other_step, length in zip(
                    one.offset, other.offset, extent.cells, strict=True
                )
            )
        ]
        if surprising:
            found.warnings["bonds-coincide"] = (
                f"with {size(extent)}, {_listed(surprising)}. {remedy}"
            )
        else:
            found.notes.append(
                f"Along a direction of two cells, bonds such as {pairs[0][0]} join their sites "
                f"both ways around the torus, and both count. {remedy}."
            )
    return found
