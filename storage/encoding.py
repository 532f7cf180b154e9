"""Zarr groups as the bytes of their files, so that they can be checked before they are read.

A record's arrays are written and read here directly, in the simplest form that Zarr 3 allows. The
library zarr needs about 2 ms for each array, which is as long as a small cluster takes to solve.
"""

import gzip
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from nlce.arrays import Array
from nlce.record import Record

if TYPE_CHECKING:
    import xarray

# A Zarr group, which is a folder of arrays: the bytes of each file, by its path within the folder.
Group = dict[str, bytes]

_PLAIN = [{"name": "bytes", "configuration": {"endian": "little"}}]
_COMPRESSED = [*_PLAIN, {"name": "gzip", "configuration": {"level": 1}}]
_COMPRESSED_FROM = 2**14  # bytes
_ZERO = {"b": False, "i": 0, "u": 0, "f": 0.0, "c": [0.0, 0.0]}


def group_file(attributes: dict[str, Any]) -> bytes:
    """The zarr.json of a group without arrays."""
    document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(document, allow_nan=False, default=lambda scalar: scalar.item()).encode()


def _chunk(name: str, dimensions: int) -> str:
    return f"{name}/c" + "/0" * dimensions


def _encode_array(name: str, array: Array) -> Group:
    is_large = array.nbytes >= _COMPRESSED_FROM
    chunk_shape = [max(1, length) for length in array.shape]
    document = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": array.shape,
        "data_type": array.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": {"name": "default"},
        "fill_value": _ZERO[array.dtype.kind],
        "codecs": _COMPRESSED if is_large else _PLAIN,
        "dimension_names": [f"{name}_{axis}" for axis in range(array.ndim)],
    }
    files = {f"{name}/zarr.json": json.dumps(document, separators=(",", ":")).encode()}
    if array.size:
        data = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
        files[_chunk(name, array.ndim)] = gzip.compress(data, 1, mtime=0) if is_large else data
    return files


def encode(record: Record) -> Group:
    """A record as a Zarr group: each array in one chunk, and the facts as attributes."""
    group = {"zarr.json": group_file(record.facts)}
    for name, array in record.arrays.items():
        group |= _encode_array(name, np.ascontiguousarray(array))
    return group


def _decode_array(group: Group, name: str) -> Array:
    document = json.loads(group[f"{name}/zarr.json"].decode())
    if document["codecs"] not in (_PLAIN, _COMPRESSED):
        return decode_with_zarr(group, name)
    data = group.get(_chunk(name, len(document["shape"])), b"")
    if document["codecs"] == _COMPRESSED:
        data = gzip.decompress(data)
    stored_type = np.dtype(document["data_type"]).newbyteorder("<")
    return np.frombuffer(data, stored_type).reshape(document["shape"]).astype(stored_type.type)


def decode_with_zarr(group: Group, name: str) -> Array:
    """One array in any form of Zarr 3, such as the compressed one of older stores."""
    import zarr
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    store = MemoryStore({path: Buffer.from_bytes(data) for path, data in group.items()})
    return np.asarray(zarr.open_array(store, path=name, mode="r", zarr_format=3)[...])


def facts_of(group: Group) -> dict[str, Any]:
    facts: dict[str, Any] = json.loads(group["zarr.json"].decode())["attributes"]
    return facts


def decode(group: Group) -> Record:
    """The record that `encode` has made this group of."""
    names = [path.removesuffix("/zarr.json") for path in group if path.endswith("/zarr.json")]
    return Record({name: _decode_array(group, name) for name in names}, facts_of(group))


def encode_dataset(dataset: "xarray.Dataset") -> Group:
    """A result as a Zarr group that xarray can open by itself."""
    from zarr.storage import MemoryStore

    contents: dict[str, Any] = {}
    dataset.to_zarr(MemoryStore(contents), zarr_format=3, consolidated=False)
    return {path: buffer.to_bytes() for path, buffer in contents.items()}
