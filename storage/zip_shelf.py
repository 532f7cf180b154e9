"""A shelf that keeps each group in one file, so that it costs one request and one inode."""

import hashlib
import io
import re
import struct
import uuid
import zipfile

from storage.encoding import Group
from storage.shelf import Shelf

_SLOT = re.compile(r"(.+)\.\d+\.zip", re.DOTALL)
_SEAL_LENGTH = 64
# What precedes each file in a zip archive: a mark, the file's size, and the lengths of its name and
# of further fields.
_HEADER, _MARK = struct.Struct("<4s14xI4xHH"), b"PK\x03\x04"


class ZipShelf(Shelf):
    """The slot <folder>/<name>.<n>.zip is the group itself, as a zip archive that Zarr can open.

    The archive's comment, with which the file ends, is a random word and then the *seal*: the
    SHA-256 of the name and of all bytes before the seal.
    """

    def _slot(self, name: str, number: int) -> str:
        return f"{self._folder}/{name}.{number}.zip"

    def _verified(self, name: str, content: bytes) -> Group | None:
        body, seal = content[:-_SEAL_LENGTH], content[-_SEAL_LENGTH:]
        return _unzipped(body) if seal == _seal(name, body) else None

    def commit(self, name: str, group: Group) -> bool:
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w") as target:
            for path, data in group.items():
                target.writestr(zipfile.ZipInfo(path), data)
            target.comment = f"{uuid.uuid4().hex} ".encode() + bytes(_SEAL_LENGTH)
        body = archive.getvalue()[:-_SEAL_LENGTH]
        return self._take_slot(name, body + _seal(name, body))

    def _slots(self) -> dict[str, str]:
        """The name that each slot's file belongs to."""
        matches = map(_SLOT.fullmatch, self._files.names(self._folder))
        return {match[0]: match[1] for match in matches if match}

    def names(self) -> list[str]:
        return sorted(set(self._slots().values()))

    def paths(self, names: list[str]) -> list[str]:
        return [f"{self._folder}/{file}" for file, name in self._slots().items() if name in names]


def _seal(name: str, body: bytes) -> bytes:
    return hashlib.sha256(name.encode() + b"\0" + body).hexdigest().encode()


def _unzipped(body: bytes) -> Group | None:
    """The files of an archive that `commit` wrote, in a tenth of the time that zipfile takes."""
    group, start = {}, 0
    while body.startswith(_MARK, start):
        _, size, name_length, extra_length = _HEADER.unpack_from(body, start)
        if size == 0xFFFFFFFF:  # a file of gigabytes has its size elsewhere
            with zipfile.ZipFile(io.BytesIO(body + bytes(_SEAL_LENGTH))) as archive:
                return {path: archive.read(path) for path in archive.namelist()}
        name_start = start + _HEADER.size
        data_start = name_start + name_length + extra_length
        start = data_start + size
        group[body[name_start : name_start + name_length].decode()] = body[data_start:start]
    return group or None
