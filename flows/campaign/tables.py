"""The tables of a campaign file that say what to compute, where, and what to show."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from nlce.geometry.fit import Extent
from nlce.tables import Integer, Number, Table, refusal
from quantum.settings import Layers

MAX_SITES = 256
MAX_K_POINTS = 100_000


def _listed(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


Cells = Annotated[
    tuple[Annotated[Integer, Field(ge=1, le=MAX_SITES)], ...],
    BeforeValidator(_listed),
    Field(min_length=1, max_length=3),
]
Momentum = Annotated[
    tuple[Annotated[Number, Field(ge=-1e6, le=1e6)], ...], BeforeValidator(_listed)
]


class ExpansionSettings(Table):
    max_sites: Integer = Field(ge=1, le=MAX_SITES)
    """The largest cluster. Every lower order is reported too."""
    transformation: Literal["pcat", "sw"] = "pcat"
    """PCAT, or Schrieffer-Wolff for comparison; without parity, that is not cluster-additive."""


class ClusterSettings(Table):
    cells: Cells
    """The cluster's length in cells along each translation."""
    periodic: bool = False
    """Whether bonds wrap around."""


class WannierSettings(Table):
    sites: Integer = Field(ge=3, le=24)
    """The length of the ring."""
    excitation: Literal["magnon", "soliton"] = "magnon"
    """A flipped spin in the polarised phase, or a domain wall in the ordered one."""
    layers: Layers = "2N"
    """The depth of the circuits."""
    restarts: Integer = Field(4, ge=1, le=1000)
    """How many Wannier states are trained, each as a task. The most localised one is reported."""


class TangentSettings(Table):
    cells: Cells
    """The torus's length in cells along each translation."""
    layers: Layers | None = None
    """The depth of the ground-state circuit. Left out, "N/2+2", or 16 or N exchange layers."""
    support: Integer = Field(1, ge=1, le=6)
    """The inserted operators act within this many joined sites."""
    insert: Literal["every", "last"] = "every"
    """At which layers they are inserted. "last" is the single-mode approximation."""
    start: Literal["auto", "even", "odd", "both"] = "auto"
    """From |0…0⟩, from the odd cat state, or each parity from its own. "auto" takes "both" on a
    ferromagnetic Ising ring with `insert = "every"`; a Heisenberg model starts from singlets."""
    levels: Integer = Field(12, ge=1, le=500)
    """How many levels are kept for each momentum and parity; a spin multiplet counts once."""


def extent_of(options: Table) -> Extent | None:
    """The one finite cluster that a method's table asks for. An expansion has none."""
    if isinstance(options, ClusterSettings):
        return Extent(options.cells, options.periodic)
    if isinstance(options, TangentSettings):
        return Extent(options.cells, periodic=True)
    if isinstance(options, WannierSettings):
        return Extent((options.sites,), periodic=True)
    return None


class OutputSettings(Table):
    k_over_pi: Annotated[tuple[Momentum, ...], BeforeValidator(_listed)] | None = Field(
        None, min_length=1, max_length=MAX_K_POINTS
    )
    """An expansion's momenta, as k·a/π per translation. Left out, a high-symmetry path."""
    broadening: Number | None = Field(None, gt=0)
    """The Gaussian width in energy with which S(k, ω) is drawn. Left out, 1.5% of the range."""


class ComputeSettings(Table):
    workers: Integer | None = Field(None, ge=1, le=100_000)
    """How many workers to start. Left out, one per core, or one for a `cluster`."""
    scheduler: str | None = None
    """The address of a running Dask scheduler."""
    cluster: str | None = Field(None, pattern=r"^[A-Za-z_][\w.]*\.\w+$")
    """A Dask cluster class to start, such as "dask_jobqueue.SLURMCluster"."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The arguments of that class. They are never stored or logged."""
    adapt: dict[str, Any] | None = None
    """In place of `workers`: the arguments of the cluster's `adapt`, such as `maximum`."""
    memory_gb: Number | None = Field(None, gt=0, le=1e9)
    """The memory that this machine's workers may use together. Left out, what is available."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scheduler and self.cluster:
            raise refusal("scheduler", "give either a scheduler or a cluster class")
        if not self.cluster and (self.options or self.adapt is not None):
            raise refusal("cluster", "options and adapt need a cluster class")
        return self

    @property
    def is_local(self) -> bool:
        return not (self.scheduler or self.cluster)
