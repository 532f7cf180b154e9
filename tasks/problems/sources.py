"""Trained circuits as things to measure, which the three kinds of record on a device build on.

A *source* names a circuit before its angles are known, and so can enter a key. Given angles, it
makes the *subject*, which knows what to measure and how that affects the result.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nlce.arrays import Reals
from nlce.clusters.scheme import Embedding
from nlce.geometry.isometry import Permutation
from nlce.record import Record
from quantum.measurement.cluster import ClusterSubject
from quantum.measurement.response import ResponseSubject
from quantum.measurement.ring import RingSubject
from quantum.measurement.sheet import Sheet
from quantum.measurement.subject import Subject
from quantum.settings import DeviceSettings
from quantum.simulators.insertions import Insertion
from quantum.training.response import ClusterTangent
from quantum.training.starts import Trained
from tasks.problems.circuit import Training
from tasks.problems.problem import Context
from tasks.problems.ring_state import RingState

if TYPE_CHECKING:
    from quantum.providers.sampling import Device


@dataclass(frozen=True)
class ClusterSource:
    """A cluster's circuit, as something to measure.

    Its `embeddings` say how the cluster counts in the expansion, and so how much its noise matters.
    """

    training: Training
    embeddings: tuple[Embedding, ...] = ()

    def identity(self) -> Any:
        """What decides which circuits are measured, for the key of a series."""
        return self.training.key

    def weights(self) -> Any:
        """What decides this source's share of the shots, for the key of an allocation."""
        return [(embedding.shape, embedding.weight) for embedding in self.embeddings]

    def untrained_subject(self) -> ClusterSubject:
        """The subject at the angles from which training starts, which will do for planning."""
        return self.subject(self.training.vqe.first_angles())

    def subject(self, angles: Reals, ground: Reals | None = None) -> ClusterSubject:
        """The subject at these angles. `ground` holds those of a separate ground-state circuit."""
        vqe = self.training.vqe
        trained = Trained(vqe.cluster, vqe.circuit, angles, angles if ground is None else ground)
        variance = vqe.settings.cost == "variance"
        return ClusterSubject(trained, vqe.bare, variance, vqe.two_unitaries, self.embeddings)


@dataclass(frozen=True)
class ResponseSource:
    """The `tangent` space of the circuit of `ground`, as something to measure."""

    ground: ClusterSource
    tangent: ClusterTangent

    @property
    def training(self) -> Training:
        return self.ground.training

    def identity(self) -> Any:
        return self.training.key, "response", self.tangent.identity()

    def weights(self) -> Any:
        return self.ground.weights()

    def untrained_subject(self) -> ResponseSubject:
        return ResponseSubject(self.ground.untrained_subject(), self.tangent)

    def subject(self, angles: Reals, ground: Reals | None = None) -> ResponseSubject:
        return ResponseSubject(self.ground.subject(angles), self.tangent)


@dataclass(frozen=True)
class RingSource:
    """A ring's circuit with inserted operators, as something to measure.

    Each of the `insertions` makes one state, and `shifts` are the permutations of those states that
    translations make. `orthonormal` says that their overlaps are known without measuring. The
    methods are those of `ClusterSource`; a ring has no net weights, and no second circuit.
    """

    training: RingState
    insertions: tuple[Insertion, ...]
    shifts: tuple[Permutation, ...]
    orthonormal: bool

    def identity(self) -> Any:
        return self.training.key, self.insertions

    def weights(self) -> Any:
        return None

    def untrained_subject(self) -> RingSubject:
        return self.subject(self.training.preparation.first_angles(0))

    def subject(self, angles: Reals, ground: Reals | None = None) -> RingSubject:
        preparation = self.training.preparation
        return RingSubject(preparation, angles, self.insertions, self.shifts, self.orthonormal)


Source = ClusterSource | ResponseSource | RingSource
AnySubject = ClusterSubject | ResponseSubject | RingSubject


def subject_of(source: Source, trained: Record) -> AnySubject:
    """The source's subject at the angles that a training's record holds."""
    return source.subject(trained.arrays["angles"], trained.arrays.get("ground_angles"))


def sheet_of(subject: Subject, device: DeviceSettings) -> Sheet:
    """All circuits that a batch of the subject's shots has on this device."""
    return Sheet(subject.experiment(zne=device.zne), learns=device.is_noisy)


def device_of(key: str, settings: DeviceSettings, context: Context, losable: float) -> "Device":
    """The access to the device for the problem with this key.

    It notes its jobs in that key's journal, so that a restart finds them and does not pay again.
    """
    # Only campaigns with a device pay for Qiskit's import.
    from quantum.providers.choice import provider_for
    from quantum.providers.sampling import Device

    return Device(
        provider_for(settings),
        context.journal(key),
        key=key,
        store_id=context.store_id,
        session=context.session,
        say=context.say,
        losable=losable if settings.qpu_seconds else math.inf,
    )
