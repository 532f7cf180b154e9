"""The linked-cluster sum of the Green's function: from the clusters' poles to G(k, z).

Each cluster's G is inverted, embedded as H_eff is, Fourier-transformed, and inverted again. The
inverse holds the particles' hopping, which is short in range. G itself holds every path that a
particle takes, and would need far larger clusters.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.clusters.scheme import Embedding
from nlce.poles import LADDER, Poles
from nlce.progress import counted
from nlce.reduction.embedding import Hopping, Slots, added, embed
from nlce.reduction.expansion import Expansion
from nlce.reduction.green.channels import Channel, channels_of, weighted_residues
from nlce.reduction.images import averaged

# The most complex numbers in one array of clusters, of offsets or of momenta.
_MOST_VALUES = 2**22
# An order of the expansion, and the poles of its clusters.
Summand = tuple[int, Mapping[Cluster, Poles]]


class GreenSums:
    """Several sums of one expansion, such as its last few orders, which share their work.

    Every method gives one result for each of the `summands`, along its first axis.
    """

    def __init__(self, expansion: Expansion, summands: Sequence[Summand]) -> None:
        self.expansion, self.summands, self.model = expansion, summands, expansion.model
        self.channels, self._sites = channels_of(self.model), Slots.of_sites(self.model)

    @property
    def largest(self) -> Poles:
        """The poles of the first sum's largest cluster."""
        order, poles = self.summands[0]
        return poles[max(self.expansion.scheme.embeddings(order), key=lambda each: each.sites)]

    def _embedded(self, matrices_of: Callable[[Cluster, Poles], Array]) -> list[Hopping]:
        """Embed some matrices of each cluster, given as [z, i, j]. They become [·, ·, z, ·, ·]."""
        embeddings = [self.expansion.scheme.embeddings(order) for order, _ in self.summands]
        clusters = dict.fromkeys(itertools.chain(*embeddings))
        totals: list[list[Hopping]] = [[] for _ in embeddings]
        waiting: list[list[tuple[Embedding, Array]]] = [[] for _ in embeddings]
        size = 0
        for number, cluster in enumerate(counted(clusters, "summing Green's functions"), 1):
            known: dict[int, Array] = {}
            for terms, laid, (_, poles) in zip(waiting, embeddings, self.summands, strict=True):
                if cluster in laid:
                    if (name := id(poles[cluster])) not in known:
                        known[name] = _by_sites(matrices_of(cluster, poles[cluster]), cluster.sites)
                        size += known[name].size
                    terms += [(where, known[name]) for where in laid[cluster]]
            if size > _MOST_VALUES or number == len(clusters):
                for total, terms in zip(totals, waiting, strict=True):
                    if terms:
                        total[:] = [added([*total, embed(self._sites, self._sites, terms)])]
                waiting, size = [[] for _ in embeddings], 0
        return [averaged(total, self.expansion.symmetries) for [total] in totals]

    def inverses(self, channel: Channel, z: Array) -> list[Hopping]:
        """The `pivoted` G of the infinite lattice at these frequencies."""
        return self._embedded(partial(channel.inverse, z=z))

    def phases(self, channel: Channel, k_over_pi: Reals) -> Array:
        """exp(ik·r) at the position in its cell of each row of a channel, as [k, row]."""
        phases: Array = np.exp(1j * np.pi * k_over_pi @ self._sites.positions.T)
        return phases.repeat(len(channel.operators), axis=1)

    def at_momenta(self, channel: Channel, hopping: Hopping, k_over_pi: Reals) -> Array:
        """The Fourier transform as [k, z, i, j], with the phases of cells and not of sites."""
        phases = self.phases(channel, k_over_pi)[:, None]
        bloch = hopping.bloch(k_over_pi).transpose(0, 3, 1, 4, 2, 5)
        size = phases.shape[-1]
        matrices = bloch.reshape(len(k_over_pi), -1, size, size)
        result: Array = matrices * (phases[..., None] * phases[..., None, :].conj())
        return result

    def components(
        self, k_over_pi: Reals, z: Array, factors: Array, *, traced: bool = False
    ) -> Array:
        """G between the operators Aa = Σjσ factors[k, j, a, σ]·exp(ik·rj)·σj, per site.

        j is a sublattice, and σ one of X, Y and Z. The result is [sum, k, z, a, b] or, if it is
        `traced`, [sum, k, z].
        """
        between = () if traced else (factors.shape[2],) * 2
        result = np.zeros((len(self.summands), len(k_over_pi), len(z), *between), complex)
        for channel in self.channels:
            size = len(channel.projector)
            most = _MOST_VALUES // (size**2 * self._offsets)
            for among_z in _chunks(len(z), most):
                for total, inverse in zip(result, self.inverses(channel, z[among_z]), strict=True):
                    for among in _chunks(len(k_over_pi), self._offsets):
                        k = k_over_pi[among]
                        green = channel.restored(self.at_momenta(channel, inverse, k))
                        total[among, among_z] += self.of_spins(
                            channel, green, k, factors[among], traced=traced
                        )
        return result

    def correlations(self, k_over_pi: Reals, factors: Array) -> Array:
        """The zeroth and first moments of the `components`, in their place along z.

        They are the ground state's correlations ⟨δA†·δA⟩ and ⟨δA†·(H - E0)·δA⟩, as means over k and
        -k. Each is summed over the clusters as it is, without any inverse.
        """

        def moments(channel: Channel, cluster: Cluster, poles: Poles) -> Array:
            places, signs, rows = channel.terms(poles)
            return weighted_residues(np.array([signs**2, signs * places]) / 2, rows)

        result = np.zeros((len(self.summands), len(k_over_pi), 2, 3, 3), complex)
        for channel in self.channels:
            for total, summed in zip(
                result, self._embedded(partial(moments, channel)), strict=True
            ):
                matrices = self.at_momenta(channel, summed, k_over_pi)
                total += self.of_spins(channel, matrices, k_over_pi, factors)
        return result

    def of_spins(
        self,
        channel: Channel,
        matrices: Array,
        k_over_pi: Reals,
        factors: Array,
        copies: Iterable[tuple[int, ...]] = (),
        *,
        traced: bool = False,
    ) -> Array:
        """A channel's part in the `components`, from its matrices[k, z, i, j]."""
        # X, Y and Z are sums of ladder operators, with the conjugates of LADDER as coefficients.
        ladders = LADDER[np.array(list(copies) or channel.copies)].conj()
        phases = self.phases(channel, k_over_pi) / np.sqrt(self.model.magnetic_sites)
        sums = np.einsum("kjas,cos->kcajo", factors, ladders)
        sums = sums.reshape(*sums.shape[:3], -1) * phases[:, None, None]
        pairs = np.einsum("kcai,kcaj->kij" if traced else "kcai,kcbj->kijab", sums.conj(), sums)
        flat = matrices.reshape(*matrices.shape[:2], -1)
        result: Array = flat @ pairs.reshape(len(flat), flat.shape[-1], -1)
        return result.reshape(*flat.shape[:2], *pairs.shape[3:])

    @property
    def _offsets(self) -> int:
        """About how many cells the largest clusters link a cell with."""
        lattice = self.model.lattice
        cells = max(order for order, _ in self.summands) // self.expansion.scheme.step
        return max(64, int(2 * cells**lattice.dimension))


def _by_sites(matrices: Array, sites: int) -> Array:
    """Matrices [z, (site, operator), (site, operator)] as [site, site, z, operator, operator]."""
    size = matrices.shape[-1] // sites
    return np.ascontiguousarray(
        matrices.reshape(-1, sites, size, sites, size).transpose(1, 3, 0, 2, 4)
    )


def _chunks(count: int, most: int) -> Iterator[slice]:
    return (slice(start, start + max(1, most)) for start in range(0, count, max(1, most)))
