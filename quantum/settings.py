"""The [solver] and [device] tables of a campaign: how clusters are solved and measured."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from nlce.clusters.cluster import Cluster
from nlce.models.bare_states import BareStates
from nlce.parsing import Integer, Number, Table, integer, refusal

MAX_LAYERS = 1000
# The most qubits of a measured circuit. Sharing out its shots simulates it as a state vector.
MAX_DEVICE_QUBITS = 24


def _layers(value: Any) -> int | str:
    """Accept a number of layers, or a formula in the number of sites N such as "N/2+2"."""
    text = re.sub(r"[\s*]", "", value).upper() if isinstance(value, str) else ""
    if re.fullmatch(r"([1-9]\d?)?N(/[1-9])?([+-]\d{1,2})?", text):
        return text
    try:
        if 1 <= integer(value) <= MAX_LAYERS:
            return integer(value)
    except ValueError:
        pass
    raise ValueError(
        f'expected "N/2", "N", "2N", "N/2+2" or a number from 1 to {MAX_LAYERS}, not {value!r}'
    )


Layers = Annotated[int | str, BeforeValidator(_layers)]


def layer_count(layers: int | str, sites: int) -> int:
    """The number of layers on a cluster: rounded up, and one at least."""
    if isinstance(layers, int):
        return layers
    factor, divisor, extra = re.findall(r"(\d*)N/?(\d?)(.*)", layers)[0]
    rounded_up = math.ceil(int(factor or 1) * sites / int(divisor or 1))
    return max(1, rounded_up + int(extra or 0))


class SolverSettings(Table):
    """The [solver] table, which says how each cluster is solved."""

    method: Literal["vqe", "ed", "adiabatic"] = "vqe"
    """Trained circuits, exact diagonalization, or circuits with a Trotterised ramp's angles."""
    ansatz: Literal["hva", "phva", "qca"] = "hva"
    """One gate per term and layer; the same with periodic bonds added; or the perturbative one."""
    layers: Layers = "N/2"
    """Depth on a cluster of N sites: "N/2" (rounded up), "N", "2N", "N/2+2", or a number."""
    cost: Literal["trace", "variance", "trace-1qp", "variance-1qp", "energy"] = "trace"
    """What is minimised. The "-1qp" costs train the ground state apart; "energy" trains only it."""
    tolerance: Number | None = Field(None, ge=1e-9)
    """Deepen circuits until the solver's errors in omega and in the spectral weight are below
    this. With "energy", it bounds the error per site."""
    bound_weight: bool = True
    """Set to false, `tolerance` bounds omega alone, with shallower circuits. On a device it always
    does."""
    exact_up_to: Integer = Field(0, ge=0)
    """Clusters of at most this many sites are solved exactly, and stay off the device."""
    seed: Integer = Field(0, ge=0, lt=2**63)
    """Seeds the starting angles, simulated shots and resampling."""
    optimiser: Literal["bfgs", "cg", "trust-region"] = "bfgs"
    """Self-scaled BFGS, or the papers' conjugate gradient and trust region."""
    start: Literal["auto", "cluster", "ramp", "zero"] = "auto"
    """First angles: from the next coupling, a smaller cluster, a ramp, or near zero."""
    max_iterations: Integer = Field(4000, ge=0, le=10**7)
    """The limit on each optimisation, which normally ends earlier because it stalls."""
    restarts: Integer = Field(2, ge=0, le=100)
    """How often a run that ends with a large residual variance starts again from elsewhere."""
    order: Integer = Field(3, ge=1, le=8)
    """For "qca": take the generators up to this order of perturbation theory."""
    generators: Integer | None = Field(None, ge=1, le=1000)
    """For "qca", in place of `order`: take this many generators, adding one at a time."""
    hierarchy: Literal["pertQCA", "revQCA", "2-locQCA", "locQCA"] = "pertQCA"
    """For "qca": which generators come first."""
    gate_order: Literal["parent", "priority"] = "parent"
    """For "qca": whether gates act in the order of the parent ansatz or of the hierarchy."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method == "adiabatic" and self.ansatz == "qca":
            raise refusal("ansatz", '"qca" has no adiabatic ramp; use "hva", or method = "vqe"')
        return self

    @property
    def finds_band(self) -> bool:
        """Whether the one-particle states are sought as well as the ground state."""
        return self.cost != "energy"

    def bare_states(self, cluster: Cluster) -> BareStates:
        """The states from which this solver starts on a cluster."""
        return cluster.bare_states(with_particles=self.finds_band)

    @property
    def two_unitaries(self) -> bool:
        """Whether the ground state and the one-particle states are trained in separate circuits."""
        return self.cost.endswith("-1qp") and self.method == "vqe"

    def identity(self) -> dict[str, Any]:
        """The settings on which a trained circuit depends."""
        shape = ["layers"]
        if self.ansatz == "qca":
            shape = ["generators" if self.generators else "order", "hierarchy", "gate_order"]
        training = ["seed", "optimiser", "start", "max_iterations", "restarts"]
        keys = ["method", "ansatz", "cost", *shape, *(training if self.method == "vqe" else [])]
        return {key: getattr(self, key) for key in keys}


def _backend(value: Any) -> str:
    name = value.strip() if isinstance(value, str) else ""
    if re.fullmatch(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*:[A-Za-z_]\w*", name, re.ASCII):
        return name
    if not re.fullmatch(r"aer|(fake|ibm)_[a-z0-9_]{1,40}", name.lower()):
        raise ValueError(
            f'expected "aer", "fake_<device>", "ibm_<device>" or "<module>:<function>", '
            f"not {value!r}"
        )
    return name.lower()


Qubit = Annotated[Integer, Field(ge=0)]
_USUAL_SHOTS, _MOST_SHOTS = 1_000_000, 10**11


class DeviceSettings(Table):
    """The [device] table, which says where circuits are measured and with how many shots."""

    backend: Annotated[str, BeforeValidator(_backend)]
    """Where circuits run: "aer" (shots, no noise), "fake_*" (a device's calibration), "ibm_*", or
    "my_module:my_function" for any Qiskit BackendV2 that a function of no arguments returns."""
    mode: Literal["session", "batch", "job"] = "session"
    """Qiskit Runtime's execution mode. A session is billed for as long as it is held, and IBM's
    Open plan has none; "batch" is billed only for its jobs."""
    train: Literal["simulator", "device"] = "simulator"
    """Whether training goes on on the device, from the simulator's angles."""
    shots: Integer | None = Field(None, ge=1, le=_MOST_SHOTS)
    """The most shots for one point. Stored shots count toward it. Left out, 1,000,000 unless
    `qpu_seconds` is given."""
    qpu_seconds: Number | None = Field(None, gt=0, le=1e7)
    """The most seconds of the quantum processor for one point, from which the shots follow. Stored
    shots count toward it. With `shots` too, the tighter limit holds."""
    copies: Integer | None = Field(None, ge=1, le=1000)
    """The most copies of a circuit that run side by side. Left out, as many as good qubits allow if
    `qpu_seconds` is given and the backend is IBM's or a fake one, and otherwise 1."""
    qubits: tuple[Qubit, ...] | None = Field(None, min_length=1)
    """The only qubits of the device that may be used."""
    exclude_qubits: tuple[Qubit, ...] | None = None
    """Qubits of the device that may not be used."""
    max_tasks: Integer = Field(2, ge=1, le=1000)
    """How many tasks may use the device at once."""
    readout_correction: bool = True
    """Undo each qubit's readout error. Changing this needs no new shots."""
    noise_correction: bool | None = None
    """Undo each qubit's damping by the gates, as learnt from the same circuits at zero angles.
    Changing this needs no new shots. Left out, on if `qpu_seconds` is given."""
    zne: bool = False
    """Extrapolate to zero noise from circuits with three times the noise of two-qubit gates."""
    twirling: bool = False
    """Runtime's Pauli twirling of gates and measurements."""
    dynamical_decoupling: bool = False
    """Runtime's dynamical decoupling of idle qubits."""
    train_share: Number = Field(0.3, gt=0, lt=1)
    """With train = "device": the part of the budget that training spends."""
    train_steps: Integer = Field(10, ge=1, le=10_000)
    """With train = "device": the number of optimiser steps."""
    remeasure: bool = False
    """Spend the budget afresh on every run, and keep the earlier measurements."""
    account: str | None = Field(None, max_length=64)
    """The name of a saved Qiskit account. Left out, Qiskit's environment or default account."""
    timeout: Number = Field(86_400, gt=0)
    """Seconds to wait for one job. A later run picks the job up again."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("twirling", "dynamical_decoupling", "account"):
            if self.is_custom and getattr(self, key):
                raise refusal(key, "this needs Qiskit Runtime, which a backend of your own lacks")
        for qubit in sorted(set(self.qubits or ()) & set(self.exclude_qubits or ())):
            raise refusal("exclude_qubits", f"qubit {qubit} is among device.qubits too")
        if self.noise_correction and not self.readout_correction:
            raise refusal(
                "noise_correction", "it corrects the readout too, so it needs readout_correction"
            )
        return self

    @property
    def is_custom(self) -> bool:
        """Whether the backend comes from a function of the user's."""
        return ":" in self.backend

    @property
    def most_shots(self) -> int:
        return self.shots or (_MOST_SHOTS if self.qpu_seconds else _USUAL_SHOTS)

    @property
    def most_copies(self) -> int:
        # Other vendors may run gates one after the other, or bill each, so that copies are not
        # free.
        return self.copies or (1000 if self.qpu_seconds and not self.is_custom else 1)

    @property
    def corrects_noise(self) -> bool:
        by_default = bool(self.qpu_seconds) and self.readout_correction
        return self.is_noisy and (
            by_default if self.noise_correction is None else self.noise_correction
        )

    @property
    def holds_session(self) -> bool:
        """Whether the time between jobs is billed too."""
        return self.mode == "session" and not self.is_custom

    @property
    def is_noisy(self) -> bool:
        return self.backend != "aer"

    def identity(self) -> dict[str, Any]:
        """The settings on which counts depend."""
        return self.model_dump(include={"backend", "zne", "twirling", "dynamical_decoupling"})
