"""The built-in models by the names that the command line uses."""

import ast
import importlib
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from ..core.model import Model

_FOLDERS = ("cells", "published")
_WRITTEN_AS_ONE = {"AdEx": "Adex", "FitzHugh": "Fitzhugh"}


def _command_name(name: str) -> str:
    """`MorrisLecar` is `morris-lecar`, and `half_centre` is `half-centre`."""
    for parts, word in _WRITTEN_AS_ONE.items():
        name = name.replace(parts, word)
    return re.sub("(?<=[a-z])(?=[A-Z])|_", "-", name).lower()


def _exported() -> Iterator[str]:
    """What `models` exports from those folders. Reading the list imports none of it."""
    for line in ast.parse(Path(__file__).with_name("__init__.pyi").read_bytes()).body:
        if isinstance(line, ast.ImportFrom) and (line.module or "").split(".")[0] in _FOLDERS:
            yield from (alias.name for alias in line.names)


_PUBLIC_NAMES = dict(sorted((_command_name(name), name) for name in _exported()))


class _Catalog(Mapping[str, Callable[..., Model]]):
    """Model classes, and builders with keyword arguments. Each is imported when asked for."""

    def __getitem__(self, name: str) -> Callable[..., Model]:
        return getattr(importlib.import_module("jaxneuro.models"), _PUBLIC_NAMES[name])

    def __iter__(self) -> Iterator[str]:
        return iter(_PUBLIC_NAMES)

    def __len__(self) -> int:
        return len(_PUBLIC_NAMES)


CATALOG = _Catalog()
