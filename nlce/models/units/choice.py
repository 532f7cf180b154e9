"""From a model and the [reference] table to the reference: its units, their states and flavours."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from nlce.arrays import Array
from nlce.errors import InputError
from nlce.geometry.magnetic_cell import MagneticCell
from nlce.models.axes import aligned, conserved_axes, conserves_sz
from nlce.models.model import Model, terms_of
from nlce.models.polarised import Polarised
from nlce.models.units.dimers import are_tightly_bound, as_dimers
from nlce.models.units.mean_field import Groups, MeanField, is_within, own_hamiltonian
from nlce.models.units.order import Order, ordered_state
from nlce.models.units.reference import Units
from nlce.models.units.settings import ReferenceSettings
from nlce.models.units.spectrum import DEGENERATE, Spectrum, levels_of, parted
from nlce.models.units.unit import MOMENT_DIGITS


class _DegenerateUnitError(InputError):
    """A unit has no single ground state."""


@lru_cache(maxsize=1024)
def with_reference(
    model: Model,
    settings: ReferenceSettings,
    *,
    has_exchange: bool,
    is_infinite: bool,
    is_green: bool = False,
) -> Model:
    """The model with the reference that the settings ask for, or with its natural one.

    Pauli terms in a field along Z stay polarised unless the settings ask for more. `has_exchange`
    says that the model is given in the other form. A cluster that stands for the infinite lattice
    may leave a uniform field and two members of each triplet to the reduction; one that is studied
    for its own sake keeps them. A Green's function takes the mean field unless told not to.
    Raises InputError if a unit has no single ground state.
    """
    polarised = model.reference
    if is_green and settings.mean_field is None and _has_mean_field(model):
        settings = settings.model_copy(update={"mean_field": True})
    if (
        isinstance(polarised, Polarised)
        and polarised.is_gapped
        and settings.is_plain
        and not has_exchange
    ):
        return replace(model, reference=replace(polarised, conserves_sz=conserves_sz(model)))
    if settings.mean_field is None:
        by_default = settings.ordered or (has_exchange and is_infinite)
        settings = settings.model_copy(update={"mean_field": by_default})
    model, given = aligned(model), [tuple(sorted(group)) for group in settings.groups or ()]
    alone = [(site,) for site in range(len(model.spins)) if not any(site in g for g in given)]
    candidates = [(model, tuple(sorted(given + alone)))]
    dimers = as_dimers(model) if settings.groups is None else None
    # A finite cluster keeps the user's cell, since another would change its shape.
    if dimers and (is_infinite or dimers[0].lattice == model.lattice):
        candidates.insert(0 if are_tightly_bound(*dimers) and not settings.ordered else 1, dimers)
    errors = []
    for candidate, groups in candidates:
        try:
            return replace(candidate, reference=_units(candidate, groups, settings, is_infinite))
        except _DegenerateUnitError as error:
            errors.append(error)
    if dimers and len(candidates) == 1 and not settings.ordered:
        raise InputError(
            "reference: the dimers join sites of different cells, so a finite cluster would cut "
            "them; give model.lattice a cell that holds each dimer whole, or set "
            "reference.ordered = true for a magnet that orders"
        )
    raise InputError(str(errors[0]))


def _has_mean_field(model: Model) -> bool:
    """Whether a cut bond could leave a field. Between spins along Z, only a letter Z does."""
    is_along_z = all(letters == "Z" for letters, _, _ in model.site_terms)
    return not is_along_z or any("Z" in letters for letters, _, _ in model.bond_terms)


def _units(model: Model, groups: Groups, settings: ReferenceSettings, is_infinite: bool) -> Units:
    """The reference of these groups. Every unit is diagonalised in the mean field of the others."""
    product, order, warnings = _product(model, groups, settings)
    moments = np.round(product.moments, MOMENT_DIGITS)
    keeps_sz = conserves_sz(model) and not moments[:, :2].any()
    # A uniform field along the conserved axis changes no state. It is kept out of the units'
    # levels, so that their order, and with it every key, is the same at all fields.
    fields = model.site_matrices()[0][:, 2]
    uniform = float(fields[0]) if keeps_sz and len(set(fields)) == 1 else 0.0
    rest = tuple(term for term in model.site_terms if term[0] != "Z" or not uniform)
    without_field = replace(model, site_terms=rest)
    keeps_spin = keeps_sz and not moments.any() and len(conserved_axes(without_field)) == 3
    equations = MeanField(without_field, groups, [product.cell])
    matrices = equations.hamiltonians(equations.fields(bool(settings.mean_field) * moments[None]))
    spectra, other_costs = [], []
    for number, state in enumerate(product.states):
        cell, index = divmod(number, len(groups))
        spins, matrix = tuple(model.spins[site] for site in groups[index]), matrices[index][0, cell]
        levels = levels_of(spins, matrix, conserves_sz=keeps_sz, conserves_spin=keeps_spin)
        whole = Spectrum(spins, *parted(levels, state))
        spectra.append(_with_flavours(whole, model, groups[index], settings, uniform))
        other_costs.append(whole.least_cost_beside(spectra[-1], uniform))
    keeps_spin &= all(spectrum.ground.spin == 0 for spectrum in spectra)
    triplets = (
        is_infinite and keeps_spin and all(spectrum.has_whole_triplets for spectrum in spectra)
    )
    if triplets:
        spectra = [spectrum.raised_only() for spectrum in spectra]
    zeeman = uniform if is_infinite else 0.0
    return Units(
        site_groups=groups,
        units=tuple(spectrum.unit(conserves_sz=keeps_sz) for spectrum in spectra),
        energies=tuple(spectrum.by_state(spectrum.costs(uniform - zeeman)) for spectrum in spectra),
        total_spins=tuple(spectrum.total_spins for spectrum in spectra) if keeps_spin else None,
        triplets=triplets,
        is_ordered=settings.ordered,
        cell=product.cell,
        mean_field=bool(settings.mean_field),
        zeeman=zeeman,
        order=tuple(order.ravel().tolist()),
        least_other_cost=min(other_costs),
        flaws=tuple(warnings.items()),
    )


def _with_flavours(
    spectrum: Spectrum,
    model: Model,
    group: tuple[int, ...],
    settings: ReferenceSettings,
    uniform: float,
) -> Spectrum:
    """A unit's spectrum, which lacks the field `uniform`, cut down to the levels of its bands."""
    if settings.ordered and np.abs(spectrum.costs(uniform)).min() <= DEGENERATE * model.scale:
        raise _degenerate(group, is_ordered=True)
    if settings.flavours:
        return spectrum.lowest(settings.flavours, uniform)
    return spectrum.lowest_multiplet(_isotropic_part(model, group))


def _product(model: Model, groups: Groups, settings: ReferenceSettings) -> Order:
    """The product state of the units, with its order parameter and its warnings.

    Without `ordered` it grows out of the units' own ground states, and so keeps every symmetry of
    H. Mean-field theory orders too early, and would lead away from a true paramagnet.
    """
    single = MagneticCell.single(model.lattice.dimension)
    if settings.ordered:
        cell, directions = settings.magnetic_cell, None
        if settings.directions is not None:
            cell, directions = (
                cell or single,
                np.array(settings.directions) @ np.array(model.axes).T,
            )
            directions /= np.abs(directions).max(axis=1, keepdims=True)
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return ordered_state(model, groups, cell, directions)
    states = [_own_ground_state(model, group) for group in groups]
    coupled = (
        model
        if settings.mean_field
        else replace(
            model, bond_terms=tuple(term for term in model.bond_terms if is_within(term[1], groups))
        )
    )
    zero = np.zeros((len(model.spins), 3))
    return Order(MeanField(coupled, groups, [single]).self_consistent(states, zero), zero, {})


def _own_ground_state(model: Model, group: tuple[int, ...]) -> Array:
    """The ground state of a unit's own terms. At a crossing, it is that of a weaker field."""
    matrix = own_hamiltonian(model, group)
    fields = replace(
        model,
        site_terms=tuple(term for term in model.site_terms if len(term[0]) == 1),
        bond_terms=(),
    )
    for weakening in (0.0, 1e-4):
        energies, vectors = np.linalg.eigh(matrix - weakening * own_hamiltonian(fields, group))
        if energies[1] - energies[0] > DEGENERATE * np.abs(matrix).max():
            state: Array = vectors[:, 0]
            return state
    raise _degenerate(group, is_ordered=False)


def _isotropic_part(model: Model, group: tuple[int, ...]) -> Array:
    """The matrix of a unit's bonds, with each exchange replaced by the mean of its diagonal."""
    terms = tuple(
        (letters, bond, value)
        for bond, matrix in model.bond_matrices().items()
        for letters, value in terms_of(np.trace(matrix) / 3 * np.eye(3))
    )
    return own_hamiltonian(replace(model, site_terms=(), bond_terms=terms), group)


def _degenerate(group: tuple[int, ...], *, is_ordered: bool) -> _DegenerateUnitError:
    unit = f"the spin on site {group[0]}" if len(group) == 1 else f"the unit {list(group)}"
    if is_ordered:
        return _DegenerateUnitError(
            f"reference.ordered: {unit} has a degenerate ground state even in the mean field of "
            "the best ordered state, so there is no gapped state to expand about. If the magnet is "
            "frustrated, try reference.groups; for spins-1/2, [tangent] needs no reference"
        )
    return _DegenerateUnitError(
        f"reference: {unit} has a degenerate ground state, so there is no single state to expand "
        "about. For a magnet that orders, set reference.ordered = true. For one of dimers or other "
        "singlets, name them in reference.groups. A gapless one, such as the Heisenberg "
        "antiferromagnet, has no reference; for spins-1/2, [tangent] gives the levels of a torus"
    )
