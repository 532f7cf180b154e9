"""Write pins.json and store-all-kinds.zip. They record what release 02accca did.

The pins are worth something only if the release itself makes them. With a checkout of it in
RELEASE, and an adapter that fits that checkout, run this from the repository's root:

    PYTHONPATH=RELEASE:. python -P -m tests.released.make_pins
"""

import contextlib
import json
import tempfile
import zipfile
from pathlib import Path

from tests.released import adapter, pins
from tests.released.campaigns import MEASURED, PLANNED, STORED


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(part)}" for key, part in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def write_archive():
    for name, tables in STORED.items():
        lines = (f"{key} = {toml(table)}\n" for key, table in tables.items())
        Path(f"{name}.toml").write_text("".join(lines))
        result = adapter.run(f"{name}.toml", pins.STORE)
        assert not result["tasks"]["failed"], name
        Path(f"{name}.json").write_text(json.dumps(result))
    with zipfile.ZipFile(pins.ARCHIVE, "w") as archive:
        for path in sorted(Path().rglob("*")):
            if path.is_file():
                entry = zipfile.ZipInfo(path.as_posix())
                archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED, 9)


def write_pins():
    found = {
        "planned keys": {name: adapter.record_keys(tables) for name, tables in PLANNED.items()},
        "stored keys": {name: adapter.record_keys(f"{name}.toml", pins.STORE) for name in STORED},
        "gates": {name: pins.gate_fingerprints(tables) for name, tables in PLANNED.items()},
        "measured": {name: pins.measurement_fingerprints(t) for name, t in MEASURED.items()},
        "job tags": pins.job_tags("measured.toml"),
    }
    pins.PINS.write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_archive()
        write_pins()
