"""The refusal of couplings that a crystal's symmetry forbids."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from nlce.arrays import Reals
from nlce.geometry.crystal import Crystal
from nlce.geometry.orbits import Orbit
from nlce.models.exchange import AnisotropySettings, ExchangeSettings
from nlce.parsing import refusal

MatrixAt = Callable[[Mapping[str, float]], Reals]


def check_symmetry(
    crystal: Crystal,
    exchange: Sequence[ExchangeSettings],
    anisotropies: Sequence[AnisotropySettings],
    g_at: MatrixAt,
    names: Sequence[str],
) -> None:
    """Refuse an exchange, an anisotropy or a g that the space group forbids."""
    for number, entry in enumerate(exchange, 1):
        bond = entry.places(crystal)[0]
        if not entry.falloff:
            what, matrix = (
                f"entry {number}, the bond {bond},",
                partial(entry.matrix, along=np.zeros(3)),
            )
            _refuse_forbidden("exchange", what, crystal.bond_orbit(bond), matrix, names)
        elif entry.dm or isinstance(entry.J, tuple):
            raise refusal("exchange", "in a crystal, a power takes only one value as J")
    given: list[tuple[str, list[int], MatrixAt]]
    given = [("anisotropy", each.leaders(crystal), each.matrix) for each in anisotropies]
    for key, sites, matrix_at in [*given, ("g", AnisotropySettings().leaders(crystal), g_at)]:
        for site in sites:
            _refuse_forbidden(key, f"site {site}", crystal.site_orbit(site), matrix_at, names)


def _refuse_forbidden(
    key: str,
    what: str,
    orbit: Orbit[Any],
    matrix_at: MatrixAt,
    names: Iterable[str],
) -> None:
    """Refuse a matrix that breaks the symmetry of a place at some value of the named couplings.

    It is linear in them, so it is enough to try what each one adds by itself.
    """
    zero = dict.fromkeys(names, 0.0)
    parts = {"": matrix_at(zero)}
    parts |= {f" in {name}": matrix_at(zero | {name: 1.0}) - parts[""] for name in zero}
    for where, part in parts.items():
        if not (rest := orbit.forbidden(part)).any():
            continue
        inverts = any(each and np.allclose(turn, -np.eye(3)) for turn, each in orbit.keeping)
        is_twisted = not np.allclose(rest, rest.T) and key == "exchange"
        if is_twisted and inverts:
            cause = "a centre of inversion lies at its middle, so dm must vanish"
        else:
            form = f"dm = {orbit.allowed_vector()}" if is_twisted else orbit.allowed_matrix()
            cause = f"the {len(orbit.keeping)} operations that keep it allow only {form}"
        raise refusal(
            key,
            f"the symmetry of {what} forbids this{where}: {cause}. Here x lies along a, and y in "
            "the plane of a and b. For less symmetry, give a lower space_group. Unless they "
            "come from a CIF file, add the positions that it no longer generates",
        )
