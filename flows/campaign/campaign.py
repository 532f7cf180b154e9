"""A checked campaign, with its sweeps laid out as points."""

import itertools
import os
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

from flows.campaign.method_table import MethodTable
from flows.campaign.settings import ComputeSettings, OutputSettings, SpectrumSettings
from nlce.errors import InputError
from nlce.fitting.settings import FitSettings
from nlce.geometry.lattice import Lattice, hkl_name
from nlce.models.model import Model
from nlce.models.settings import ModelSettings
from nlce.models.units.choice import with_reference
from nlce.models.units.settings import ReferenceSettings
from nlce.neutrons.settings import NeutronSettings
from nlce.parsing import Table
from quantum.settings import DeviceSettings, SolverSettings

_T = TypeVar("_T", bound=Table)


@dataclass(frozen=True)
class Point(Generic[_T]):
    """A point is one combination of the values of all sweeps, and gives one row of the result.

    `options` holds the method's table, and `swept` those of its keys and of the solver's that are
    swept. The `label` names the point in tables and in the names of tasks.
    """

    couplings: dict[str, float]
    model: Model
    options: _T
    solver: SolverSettings
    swept: dict[str, Any]
    label: str


@dataclass(frozen=True)
class Campaign:
    """A campaign is all that one file asks for: a model, a kind of study, and how to solve it.

    `options` and `solvers` list each combination of the sweeps in the method's table and in
    [solver], as its swept values and its whole settings. `tables` is the file as a store keeps it,
    with every default filled in and without [compute].
    """

    name: str
    method_table: MethodTable
    model: ModelSettings
    reference: ReferenceSettings
    options: list[tuple[dict[str, Any], Any]]
    solvers: list[tuple[dict[str, Any], SolverSettings]]
    spectrum: SpectrumSettings
    neutron: NeutronSettings | None
    fit: FitSettings | None
    device: DeviceSettings | None
    output: OutputSettings
    compute: ComputeSettings
    tables: dict[str, Any]

    @property
    def kind(self) -> str:
        """The name of the kind of study, such as "expansion"."""
        return self.method_table.name

    @property
    def slug(self) -> str:
        """The name as it is safe in any path."""
        plain = unicodedata.normalize("NFC", self.name)
        safe = re.sub(r"[^\w.+-]+", "-", plain).strip(".-")[:60]
        # File systems count bytes, and the store adds to the name.
        slug = safe.encode()[:120].decode(errors="ignore") or "campaign"
        try:
            os.fsencode(slug)
        except UnicodeEncodeError:  # a locale without these letters gets the bytes of UTF-8
            return os.fsdecode(slug.encode())
        return slug

    @cached_property
    def zone(self) -> Lattice:
        """The lattice to which momenta refer, with the path along which they are drawn."""
        zone = self.model.geometry.zone
        listed = self.output.hkl or ()
        # Of listed momenta, a few stand as corners, so that figures name them as they were given.
        given = self.output.path or (*listed[: -1 : max(1, -(-len(listed) // 5))], *listed[-1:])
        corners = [tuple(2 * part for part in corner) for corner in given]
        return replace(zone, path=tuple((hkl_name(k), k) for k in corners)) if corners else zone

    @property
    def default_store(self) -> str:
        return f"results/{self.slug}.zarr"

    @cached_property
    def points(self) -> list[Point[Any]]:
        """All combinations of the sweeps. Couplings vary slowest, and the solver's keys fastest.

        A label shows the swept couplings or, if there are none, up to three that are not trivial.
        """
        sweeps = self.model.sweeps()
        shown = [name for name, values in sweeps.items() if len(values) > 1] or [
            name for name, values in sweeps.items() if values[0] and (name, values[0]) != ("h", 1)
        ][:3]
        is_green, points = self.method_table.is_green, []
        kinds = {is_green(options) for _, options in self.options}
        for couplings in self.model.points():
            values = {name: f"{couplings[name]:.12g}" for name in shown}
            try:
                models = {each: self._model_at(couplings, is_green=each) for each in kinds}
            except InputError as error:
                swept_values = [f"{name}={values[name]}" for name in shown if len(sweeps[name]) > 1]
                where = f" (at {' '.join(swept_values)})" if swept_values else ""
                raise InputError(f"{error}{where}") from None
            for (of_method, options), (of_solver, solver) in itertools.product(
                self.options, self.solvers
            ):
                swept = of_method | of_solver
                label = " ".join(f"{name}={value}" for name, value in (values | swept).items())
                if is_green(options):  # a Green's function grows from the ground state alone
                    solver = solver.model_copy(update={"cost": "energy"})
                model = models[is_green(options)]
                points.append(Point(couplings, model, options, solver, swept, label))
        return points

    def _model_at(self, couplings: dict[str, float], *, is_green: bool) -> Model:
        """The model at these couplings, with the reference that this kind of study starts from."""
        model, references = self.model.build(couplings), self.method_table.references
        if references == "polarised":
            return model
        return with_reference(
            replace(model, k_across=self.output.k_across or ()),
            self.reference,
            has_exchange=self.model.exchange is not None,
            is_infinite=references == "infinite",
            is_green=is_green,
        )
