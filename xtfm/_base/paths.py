"""Paths as users write them."""

import os
from pathlib import Path

PathLike = str | os.PathLike[str]


def expand_home(path: PathLike) -> Path:
    """Expand a home folder. Unlike pathlib, take any other leading ~ as part of a name."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def resolve_links(path: PathLike) -> Path:
    """Give the place that a path leads to, through any links."""
    return Path(os.path.realpath(expand_home(path)))
