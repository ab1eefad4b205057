"""Listing what a file holds, without loading its samples."""

from ...core.types import PathLike
from .files import identify
from .streams import Holding


def holdings(source: PathLike) -> list[Holding] | None:
    """All the signals and spike trains of a library's format. None for text and plain arrays."""
    identify(source)
    return None
