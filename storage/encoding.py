"""Zarr groups as the bytes of their files, so that they can be checked before they are read."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from nlce.record import Record

if TYPE_CHECKING:
    import xarray

# A Zarr group, which is a folder of arrays: the bytes of each file, by its path within the folder.
Group = dict[str, bytes]


def group_file(attributes: dict[str, Any]) -> bytes:
    """The zarr.json of a group without arrays."""
    document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(document, allow_nan=False, default=lambda scalar: scalar.item()).encode()


def _bytes(contents: dict[str, Any]) -> Group:
    return {path: buffer.to_bytes() for path, buffer in contents.items()}


def encode(record: Record) -> Group:
    """A record as a Zarr group: each array in one chunk, and the facts as attributes."""
    contents: dict[str, Any] = {}
    store = MemoryStore(contents)
    for name, array in record.arrays.items():
        zarr.create_array(
            store,
            name=name,
            data=np.ascontiguousarray(array),
            chunks=tuple(max(1, length) for length in array.shape),
            dimension_names=[f"{name}_{axis}" for axis in range(array.ndim)],
            config={"write_empty_chunks": True},
        )
    return _bytes(contents) | {"zarr.json": group_file(record.facts)}


def decode(group: Group, without: tuple[str, ...] = ()) -> Record:
    """The record in a group, leaving out the arrays that are named in `without`."""
    store = MemoryStore({path: Buffer.from_bytes(data) for path, data in group.items()})
    names = [path.removesuffix("/zarr.json") for path in group if path.endswith("/zarr.json")]
    arrays = {
        name: np.asarray(zarr.open_array(store, path=name, mode="r", zarr_format=3)[...])
        for name in names
        if name not in without
    }
    return Record(arrays, json.loads(group["zarr.json"])["attributes"])


def encode_dataset(dataset: "xarray.Dataset") -> Group:
    """A result as a Zarr group that xarray can open by itself."""
    contents: dict[str, Any] = {}
    dataset.to_zarr(MemoryStore(contents), zarr_format=3, consolidated=False)
    return _bytes(contents)
