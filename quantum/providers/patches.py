"""Choosing a device's qubits: a good patch for a circuit, and more of its shape for copies."""

import itertools
import math
from collections.abc import Sequence
from functools import cache

import rustworkx
from qiskit.circuit import Gate, Parameter
from qiskit.transpiler import Target, TranspilerError

from nlce.errors import InputError
from quantum.measurement.experiment import Probe
from quantum.providers.transpile import passes_for, qiskit_circuit
from quantum.settings import DeviceSettings

# A gate or a reading with a larger error than this is out of order.
_BROKEN = 0.25
# A copy is worth having if its circuit loses at most this many times what the best one does, and
# this much besides. A worse one would add more bias than it takes off the statistical error.
_WORST_RATIO, _WORST_EXCESS = 2.5, 0.05
# The most placements of a shape that are compared, since a device that couples all has very many.
_PLACEMENTS = 3000
# The seconds of one layer of two-qubit gates, for devices that do not tell.
_USUAL_DURATION = 1e-7


def _error(properties: object) -> float:
    return getattr(properties, "error", None) or 0.0


def gate_names(target: Target, width: int) -> list[str]:
    """The device's gates on this many qubits."""
    operations = ((name, target.operation_from_name(name)) for name in target.operation_names)
    return sorted(
        name for name, gate in operations if isinstance(gate, Gate) and gate.num_qubits == width
    )


def _acting_on(target: Target, name: str, qubits: Sequence[int]) -> dict[tuple[int, ...], object]:
    """An instruction's properties wherever it acts among these qubits. It may act everywhere."""
    if None in target[name]:
        width = target.operation_from_name(name).num_qubits
        return dict.fromkeys(itertools.permutations(qubits, width), target[name][None])
    return {on: properties for on, properties in target[name].items() if set(on) <= set(qubits)}


def cut_out(target: Target, patch: Sequence[int]) -> Target:
    """The working gates and the calibration of some qubits, renumbered from 0."""
    calibration = target.qubit_properties and [target.qubit_properties[qubit] for qubit in patch]
    small = Target(num_qubits=len(patch), dt=target.dt, qubit_properties=calibration)
    for constraint in ("granularity", "min_length", "pulse_alignment", "acquire_alignment"):
        setattr(small, constraint, getattr(target, constraint))
    numbers = {qubit: number for number, qubit in enumerate(patch)}
    others = [name for name in ("measure", "delay") if name in target]
    for name in (*gate_names(target, 1), *gate_names(target, 2), *others):
        inside = {
            tuple(numbers[qubit] for qubit in on): properties
            for on, properties in _acting_on(target, name, patch).items()
            if len(on) == 1 or _error(properties) < _BROKEN
        }
        if inside:
            small.add_instruction(target.operation_from_name(name), inside, name=name)
    return small


class Chip:
    """The qubits of a device that work and that the settings allow, with their couplings."""

    def __init__(self, target: Target, settings: DeviceSettings) -> None:
        self.target, self._settings = target, settings
        everything = range(target.num_qubits)
        for key in ("qubits", "exclude_qubits"):
            if (last := max(getattr(settings, key) or (0,))) >= target.num_qubits:
                raise InputError(
                    f"device.{key}: {settings.backend} has no qubit {last}; its qubits are "
                    f"numbered from 0 to {target.num_qubits - 1}"
                )
        allowed = set(settings.qubits or everything) - set(settings.exclude_qubits or ())
        self._own = dict.fromkeys(sorted(allowed), 0.0)  # the worst error of a qubit's own gates
        self._reading = dict(self._own)
        for name in (*gate_names(target, 1), "measure"):
            errors, acting = (
                self._reading if name == "measure" else self._own,
                _acting_on(target, name, everything),
            )
            for qubit in allowed:
                errors[qubit] = max(
                    errors[qubit], _error(acting[qubit,]) if (qubit,) in acting else 1.0
                )
        self.qubits = [
            qubit for qubit in self._own if max(self._own[qubit], self._reading[qubit]) < _BROKEN
        ]
        # For each directed pair of qubits: its working gates with their properties.
        self._links: dict[tuple[int, ...], dict[str, object]] = {}
        for name in gate_names(target, 2):
            for pair, properties in _acting_on(target, name, self.qubits).items():
                if _error(properties) < _BROKEN:
                    self._links.setdefault(pair, {})[name] = properties

    def _graph(self, qubits: Sequence[int]) -> rustworkx.PyDiGraph:
        """The couplings among these qubits, each with the set of its gates."""
        graph, numbers = rustworkx.PyDiGraph(), {qubit: n for n, qubit in enumerate(qubits)}
        graph.add_nodes_from(list(qubits))
        for (start, end), gates in self._links.items():
            if start in numbers and end in numbers:
                graph.add_edge(numbers[start], numbers[end], set(gates))
        return graph

    def _largest_piece(self) -> list[int]:
        pieces = rustworkx.weakly_connected_components(self._graph(self.qubits))
        return sorted(self.qubits[number] for number in max(pieces, key=len, default=()))

    def check(self, qubits: int) -> None:
        """Refuse a device that has too few connected qubits for circuits of this size."""
        if (size := len(self._largest_piece())) < qubits:
            key = next(
                (key for key in ("qubits", "exclude_qubits") if getattr(self._settings, key)),
                "backend",
            )
            which = (
                ""
                if size == self.target.num_qubits
                else " that are allowed, work and are connected"
            )
            raise InputError(
                f"device.{key}: {self._settings.backend} has {size} qubits{which}, and the "
                f"largest circuit needs {qubits}"
            )

    def holds(self, patches: list[list[int]]) -> bool:
        """Whether the first patch is still connected, and every other has all its couplings."""
        if not set(itertools.chain(*patches)) <= set(self.qubits):
            return False
        shape = self._graph(patches[0])
        return rustworkx.is_weakly_connected(shape) and all(
            gates <= self._links.get((patch[start], patch[end]), {}).keys()
            for patch in patches[1:]
            for start, end, gates in shape.weighted_edge_list()
        )

    def patches(self, qubits: int, probes: Sequence[Probe], most: int) -> list[list[int]]:
        """Up to `most` patches of one shape that share no qubit, the best first.

        The shape is the one that Qiskit's layout picks for the circuit. Its placements are then
        taken in the order of what the circuit would lose on them.
        """
        self.check(qubits)
        # Most probes are the trained circuit and little else; the shortest is the one to fit.
        entangling = [
            probe for probe in probes if any(len(word.sites) > 1 for word, _ in probe.rotations)
        ]
        shortest = min(entangling or probes, key=lambda probe: len(probe.rotations))
        first = self._first_patch(qubits, shortest)
        shape = self._graph(first)
        pair_gates = sum(2 * (len(word.sites) - 1) for word, _ in shortest.rotations)

        @cache
        def loss(patch: tuple[int, ...]) -> float:
            return self._loss(patch, list(shape.edge_list()), pair_gates)

        found: list[tuple[int, ...]] = []
        while len(found) < most:
            free = sorted(set(self.qubits) - set(itertools.chain(*found)))
            mappings = rustworkx.vf2_mapping(
                self._graph(free), shape, edge_matcher=set.issuperset, subgraph=True, induced=False
            )
            options = [
                tuple(free[node] for node in sorted(mapping, key=mapping.__getitem__))
                for mapping in itertools.islice(mappings, _PLACEMENTS)
            ]
            best = min(
                options if found else [tuple(first), *options],
                key=lambda patch: (loss(patch), patch),
                default=None,
            )
            if best is None or (
                found and loss(best) > _WORST_RATIO * loss(found[0]) + _WORST_EXCESS
            ):
                break
            if not found:
                # Circuits are transpiled for the best patch, which may have further couplings.
                shape = self._graph(best)
            found.append(best)
        return [list(patch) for patch in found]

    def _first_patch(self, qubits: int, probe: Probe) -> list[int]:
        """Connected qubits around those that Qiskit picks, which may lie apart."""
        piece = self._largest_piece()
        rotations = [(word, Parameter(f"p{n}")) for n, (word, _) in enumerate(probe.rotations)]
        circuit = qiskit_circuit(qubits, rotations)
        circuit.measure_all()
        try:
            layout = passes_for(cut_out(self.target, piece)).run(circuit).layout
        except TranspilerError as error:
            raise InputError(
                f"device.backend: its gates cannot make the circuits ({error})"
            ) from None
        picked = [
            piece[n]
            for n in (
                layout.initial_index_layout(filter_ancillas=True) if layout else range(qubits)
            )
        ]
        patch = picked[:1]
        while len(patch) < qubits:
            candidates = [
                (neighbour not in picked, min(map(_error, gates.values())), neighbour)
                for pair, gates in self._links.items()
                for qubit, neighbour in (pair, pair[::-1])
                if qubit in patch and neighbour not in patch
            ]
            patch.append(min(candidates)[-1])
        return sorted(patch)

    def _loss(self, patch: Sequence[int], edges: list[tuple[int, int]], pair_gates: int) -> float:
        """About how much of a qubit's signal this many two-qubit gates lose on a patch."""
        gates = [
            min(self._links[patch[start], patch[end]].values(), key=_error) for start, end in edges
        ]
        per_qubit = 2 * pair_gates / len(patch)
        duration = max(
            (getattr(gate, "duration", None) or _USUAL_DURATION for gate in gates), default=0.0
        )
        calibration = self.target.qubit_properties or [None] * self.target.num_qubits
        dephasing = sum(
            1 / (getattr(calibration[qubit], "t2", None) or math.inf) for qubit in patch
        )
        in_pairs = sum(map(_error, gates)) / max(len(gates), 1)
        # Each two-qubit gate comes with a few gates on one qubit, and with as long a wait.
        alone = sum(4 * per_qubit * self._own[qubit] + self._reading[qubit] for qubit in patch)
        return per_qubit * in_pairs + (alone + 2 * per_qubit * duration * dephasing) / len(patch)
