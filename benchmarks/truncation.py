"""Whether errors, extrapolations and warnings are honest, on random chains and ladders by "ed".

The constants in nlce/reduction were chosen on the models of the first 300 seeds. This reports on
the next 300; `--tuning` shows the first half instead. Planar lattices are held against series and,
for random models in graphs, against higher orders.
"""

import sys
import tempfile

import common
import numpy as np
import random_models
import scipy.interpolate

HALF = 300
SIZES = {"chain": (5, 7, 9), "ladder": (6, 8)}
GRAPH_SIZES = 4, 5, 6, 7
# The last is the truth for the others.
PLANAR_SIZES = {"square": (4, 5, 6, 9), "honeycomb": (5, 6, 7, 10), "kagome": (4, 5, 6, 9)}
# A result is good if omega is this close to the truth at every momentum. The field is 1.
GOOD = 0.01
# Each quantity's name in the dataset, and the first word of its errors' names.
QUANTITIES = {"energy_per_site": "energy", "omega": "omega", "gap": "gap"}

# The high-field series of the energy per site and of the gap, computed with the gzl package.
# fmt: off
SERIES = {
    "square": (
        [-1, 0, -0.5, 0, -0.46875, 0, -1.1484375, 0, -4.395263672, 0, -20.67861557, 0,
            -110.752848708],
        [2, -4, -2, -3, -4.5, -11, -20.5078125, -57.69921875, -114.836303711, -350.106719971,
            -730.535977681, -2312.134599367],
    ),
    "triangular": (
        [-1, 0, -0.75, -0.75, -1.359375, -3.09375, -8.35546875, -24.66796875, -78.127258301,
            -260.223449707, -902.046897888],
        [2, -6, -6, -10.5, -31.5, -98.53125, -346.7109375, -1255.205566406, -4795.437011719],
    ),
}
# fmt: on


def expand(store, model, sites, clusters="boxes", **tables):
    expansion, solver = {"max_sites": sites, "clusters": clusters}, {"method": "ed"}
    return common.reduced(store, model=model, expansion=expansion, solver=solver, **tables)


def compared(point, truth):
    """For each quantity, rows of its true and reported error, and of those of its extrapolation."""
    found = {"warned": point["warnings"].item() != "{}"}
    for name, value in truth.items():
        short = QUANTITIES[name]
        columns = (
            abs(point[name] - value),
            point[f"{short}_error"].sum("error", skipna=False),
            abs(point[f"{short}_extrapolated"] - value),
            point[f"{short}_extrapolated_error"],
        )
        found[name] = np.array([column.values.ravel() for column in columns])
    return found


def random_results(seeds):
    output = {"k_over_pi": random_models.MOMENTA}
    for seed in seeds:
        model = random_models.draw(seed)
        if (ring := random_models.ring_truth(model)) is None:
            continue
        with tempfile.TemporaryDirectory() as store:
            points = {
                sites: expand(store, model, sites, output=output).isel(point=0)
                for sites in SIZES[model["lattice"]]
            }
            # With nearest neighbours alone, a chain's graphs are its boxes.
            is_plain = model["lattice"] == "chain" and "neighbour" not in str(model)
            by_graphs = {
                sites: expand(store, model, sites, "graphs", output=output).isel(point=0)
                for sites in (() if is_plain else GRAPH_SIZES)
            }
            gap, largest = ring.omega.min(), points[max(points)]
            if largest["omega"].min() - largest["gap"] > 1e-12:
                # The minimum lies between the ring's momenta. A larger expansion gives the dip.
                larger = expand(store, model, 12, output=output).isel(point=0)
                gap -= larger["omega"].values.flat[ring.omega.argmin()] - larger["gap"].item()
        truth = {"energy_per_site": ring.energy_per_site, "omega": ring.omega, "gap": gap}
        for sites, point in points.items():
            yield {"seed": seed, "group": f"{model['lattice']}, {sites}"} | compared(point, truth)
        for point in by_graphs.values():
            yield {"seed": seed, "group": f"graphs: {model['lattice']}"} | compared(point, truth)


def random_planar_results(seeds):
    """Graphs on random planar models. The truth is the extrapolation of a higher order."""
    output = {"k_over_pi": [[0, 0], [1, 0], [1, 1], [2 / 3, 2 / 3], [0.5, 0.25]]}
    for seed in seeds:
        model = random_models.draw_planar(seed)
        *sizes, most = PLANAR_SIZES[model["lattice"]]
        with tempfile.TemporaryDirectory() as store:
            best, *points = (
                expand(store, model, sites, "graphs", output=output).isel(point=0)
                for sites in (most, *sizes)
            )
        if best["warnings"].item() == "{}":
            truth = {
                name: best[f"{short}_extrapolated"].fillna(best[name])
                for name, short in QUANTITIES.items()
            }
            yield from (compared(point, truth) for point in points)


def planar_results(clusters, sizes):
    for lattice, couplings in (("square", (0.15, 0.2, 0.25, 0.28)), ("triangular", (0.1, 0.15))):
        energies, gaps = SERIES[lattice]
        # The gap's square has no branch point nearby, so a Padé approximant sums it well.
        above, below = scipy.interpolate.pade(np.convolve(gaps, gaps)[: len(gaps)], 4)
        for coupling in couplings:
            truth = {"energy_per_site": np.polynomial.polynomial.polyval(coupling, energies)}
            truth["gap"] = np.sqrt(above(coupling) / below(coupling))
            with tempfile.TemporaryDirectory() as store:
                for sites in sizes:
                    result = expand(store, {"lattice": lattice, "J": coupling}, sites, clusters)
                    yield compared(result.isel(point=0), truth)


def figures(results, name):
    unwarned = [result[name] for result in results if not result["warned"]]
    true, reported, extrapolated_true, extrapolated_reported = np.hstack(unwarned)
    given = np.isfinite(extrapolated_true)
    offered = np.isfinite(np.hstack([result[name] for result in results])[2])
    row = [
        f"{np.mean(reported >= true):.1%}",
        f"{np.nanmedian(reported / np.maximum(true, 1e-16)):.1f}",
        f"{given.sum() / len(offered):.0%}",
    ]
    if not given.any():
        return [*row, "", ""]
    closer, covered = extrapolated_true < true, extrapolated_reported >= extrapolated_true
    return [*row, f"{closer[given].mean():.0%}", f"{covered[given].mean():.1%}"]


def main():
    seeds = range(HALF) if "--tuning" in sys.argv else range(HALF, 2 * HALF)
    everything = list(random_results(seeds))
    results = [result for result in everything if "graphs" not in result["group"]]
    good = [result["warned"] for result in results if result["omega"][0].max() < GOOD]
    print(
        f"{len({result['seed'] for result in results})} gapped models give {len(results)} results, "
        f"of which {np.mean([result['warned'] for result in results]):.0%} carry a warning. "
        f"Of the {len(good)} good ones, {np.mean(good):.1%} do."
    )
    groups = {"all": results} | {
        group: [result for result in everything if result["group"] == group]
        for group in sorted({result["group"] for result in everything})
    }
    groups["square and triangular"] = list(planar_results("boxes", (6, 9, 12)))
    groups["graphs: square and triangular"] = list(planar_results("graphs", (5, 6, 7, 8)))
    groups["graphs: random planar"] = list(random_planar_results(seeds[:45]))
    header = ["Covered", "Median reported / true", "Extrapolated", "Closer", "Its error covers"]
    common.table(
        ["Quantity", "Lattice, sites", "Results", *header],
        (
            [short, group, len(members), *figures(members, name)]
            for name, short in QUANTITIES.items()
            for group, members in groups.items()
            if name in members[0]
        ),
    )


if __name__ == "__main__":
    main()
