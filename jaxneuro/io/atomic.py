"""Writing a file or a folder whole or not at all, and checking first that it can be done."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import InputError

if TYPE_CHECKING:
    from ..core.types import PathLike  # It imports JAX, which --help must not wait for.


def checked_target(path: "PathLike", suffixes: Sequence[str]) -> Path:
    """The path, if its suffix is one of these and it can be written. Only `.zarr` is a folder."""
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if suffix not in suffixes:
        raise InputError(f"cannot write {path}: its suffix must be one of {', '.join(suffixes)}")
    try:
        folder = path.resolve().parent
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {folder}; create it")
        if path.exists() and not (path.is_dir() if suffix == ".zarr" else path.is_file()):
            kind = "folder" if path.is_dir() else "file"
            raise InputError(f"cannot write {path}: a {kind} has that name; choose another")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    return path


@contextlib.contextmanager
def replacing(path: Path) -> Generator[Path]:
    """Gives a path to write to. What is written there takes `path`'s place if nothing fails."""
    path = path.resolve()
    scratch = Path(tempfile.mkdtemp(prefix=".jaxneuro-", dir=path.parent))
    draft = scratch / path.name
    try:
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        elif path.exists():  # A folder cannot be renamed over another.
            path.rename(scratch / "previous")
        draft.replace(path)
    finally:
        if (scratch / "previous").exists() and not path.exists():
            (scratch / "previous").rename(path)
        shutil.rmtree(scratch, ignore_errors=True)
