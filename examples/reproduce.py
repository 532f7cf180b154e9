"""Run the papers' campaigns, and copy the gallery's figures from their reports into docs/."""

import re
import subprocess
import sys
import time
from pathlib import Path

from PIL import Image

from nlce_flow import fit_campaign, run_campaign

EXAMPLES = Path(__file__).resolve().parent
DOCS = EXAMPLES.parent / "docs"
STORE = "results/papers.zarr"
# These figures need more colours than lines do.
MAPS = "overlay", "neutron", "constant-energy", "powder"


def main(patterns):
    """Each image that a page shows is named <campaign>--<figure>.png."""
    pages = "".join(page.read_text() for page in DOCS.glob("*.md"))
    wanted = set(re.findall(r"images/([\w-]+)--([\w-]+)\.png", pages))
    # In this order, x-ring.toml comes before the x.toml that is drawn beside it.
    for file in sorted(path for pattern in patterns for path in EXAMPLES.glob(pattern)):
        start = time.monotonic()
        # One store for all, so that campaigns share their clusters.
        run = fit_campaign if file.parent.name == "fit" else run_campaign
        name = run(file, store=STORE, inline=True).attrs["name"]
        if (name, "overlay") in wanted:
            beside = ["--campaign", name, "--overlay", f"{name}-ring"]
            nlce = Path(sys.executable).with_name("nlce")
            subprocess.run([nlce, "report", STORE, *beside], check=True, stdout=subprocess.DEVNULL)
        for figure in (figure for campaign, figure in wanted if campaign == name):
            with Image.open(f"results/{name}/{figure}.png") as image:
                small = image.convert("RGB").quantize(192 if figure in MAPS else 64)
                small.save(DOCS / "images" / f"{name}--{figure}.png", optimize=True)
        print(f"{file.relative_to(EXAMPLES)}: {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main(
        sys.argv[1:]
        or [
            "paper*/*.toml",
            "critical-*.toml",
            "magnets/*.toml",
            "spectra/*.toml",
            "neutrons/*.toml",
            "fit/*.toml",
        ]
    )
