"""Names that say which process wrote a file, so that its leftovers can be told from live work."""

import contextlib
import hashlib
import os
import re
import socket
import uuid
from functools import cache
from pathlib import Path

_SIGNATURE = re.compile(r"([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}")


@cache
def _machine() -> str:
    """A short name for all processes that share our process ids: one boot of one container."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):  # only Linux has these
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:8]


def signature() -> str:
    """A name that is never given twice: <machine>-<process id>-<random digits>."""
    return f"{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"


def is_alive(signed: str) -> bool | None:
    """Whether the process that made this signature still runs, or None if we cannot tell."""
    import psutil

    parts = _SIGNATURE.fullmatch(signed)
    if parts is None or parts[1] != _machine():
        return None
    try:
        return psutil.Process(int(parts[2])).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        # Another user's process may be hidden from us, but it cannot hide from a signal 0.
        try:
            os.kill(int(parts[2]), 0)
        except ProcessLookupError:
            return False
        except OSError:
            pass
        return True
    except psutil.Error:
        return None
