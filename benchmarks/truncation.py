"""How often the truncation error covers the true one, on gapped cases with a known answer."""

import common
import numpy as np

# The high-field series of ω(0, 0) and ω(π, 0) to J¹¹, computed with the gzl package.
GAP = [2, -4, -2, -3, -4.5, -11, -20.5078125, -57.69921875, -114.8363037109]
GAP += [-350.1067199707, -730.5359776815, -2312.1345993665]
EDGE = [2, 0, 2, 0, 1.5, 0, 7.0859375, 0, 37.5445556641, 0, 231.768913269]


def expand(model, sites, **tables):
    return common.fresh(
        model=model, expansion={"max_sites": sites}, solver={"method": "ed"}, **tables
    )


def chains():
    for sites in (6, 8, 10, 12, 16):
        result = expand({"lattice": "chain", "J": [0.3, 0.5, 0.7, 0.9]}, sites)
        yield result, result["omega_exact"].values


def longitudinal():
    model = {"lattice": "chain", "J": [0.3, 0.5], "hl": [0.3, 0.5, 1.0]}
    truth = expand(model, 15)["omega"].values
    for sites in (6, 7, 8, 9, 10):
        yield expand(model, sites), truth


def squares():
    couplings, series = np.array([0.1, 0.15, 0.2, 0.25]), np.polynomial.polynomial.polyval
    truth = np.stack([series(couplings, GAP), series(couplings, EDGE), series(-couplings, GAP)], 1)
    output = {"k_over_pi": [[0, 0], [1, 0], [1, 1]]}
    for sites in (6, 8, 9, 10, 12, 14):
        yield expand({"lattice": "square", "J": couplings}, sites, output=output), truth[..., None]


def rows():
    for name, cases in (
        ("chain, J = 0.3 to 0.9, 6 to 16 sites", chains),
        ("chain, hl = 0.3 to 1, 6 to 10 sites", longitudinal),
        ("square, J = 0.1 to 0.25, 6 to 14 sites", squares),
    ):
        pairs = [
            (r["omega_error"].sel(error="truncation").values, np.abs(r["omega"].values - truth))
            for r, truth in cases()
        ]
        reported, true = (np.concatenate(part) for part in zip(*pairs, strict=True))
        ratios = np.median(reported, axis=(1, 2)) / np.median(true, axis=(1, 2))
        yield (
            name,
            f"{np.mean(reported >= true):.0%}",
            f"{np.median(reported) / np.median(true):.1f}",
            f"{ratios.max():.1f}",
        )


if __name__ == "__main__":
    common.table(
        ["Cases", "k points covered", "Median reported / median true", "In the worst case"], rows()
    )
