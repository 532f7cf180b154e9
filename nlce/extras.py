"""The libraries of the extra "crystal", which are loaded only where a campaign needs them."""

import importlib
from typing import Any


def crystal_library(name: str) -> Any:
    """The module of this name, or a ValueError that says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(
            f'this needs the library {name}, which comes with the extra "crystal"; in a clone of '
            "nlce-flow, run: pip install '.[crystal]'"
        ) from None
