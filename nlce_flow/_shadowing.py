"""Our packages have common names, and a script's own folder comes first on Python's path."""

import importlib.util
from pathlib import Path


def refuse_shadowed_packages() -> None:
    """Raise an ImportError if a module of the user's hides one of our packages."""
    home = Path(__file__).resolve().parent.parent
    for name in ("flows", "tasks", "storage", "quantum", "nlce"):
        spec = importlib.util.find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != home / name:
            raise ImportError(
                f"{spec.origin} shadows nlce-flow's own package {name!r}. Rename it, start Python "
                "with -P, or use the nlce command, which is not affected"
            )
