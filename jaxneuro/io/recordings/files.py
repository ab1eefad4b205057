"""Telling a file's format from its first bytes, and reporting what a library cannot read."""

import contextlib
import importlib
import os
import zipfile
from collections.abc import Generator
from pathlib import Path
from types import ModuleType

from ...core.errors import InputError, JaxneuroError

_MAX_LOADED_BYTES = 4_000_000_000

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"MATLAB 7.3": "hdf5",
    b"\x89HDF": "hdf5",
    b"MATLAB 5": "mat",
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"MM\0+": "tiff",
    b"\xffBIOSEMI": "bdf",
    b"PK\3\4": "zip",
}
_BY_SUFFIX = {".mat": "mat", ".edf": "edf"}
_REFUSED = {
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): "a pickle, which could run code when loaded",
    (b"\xd0\xcf\x11\xe0",): "an old or password-protected Excel file",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ"): "compressed",
}
OTHER_FORMAT = "save the data as CSV, xlsx, NPY, NPZ, MAT, EDF or TIFF"


def option(name: str) -> str:
    """An argument's name for a message that both kinds of user may see."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"


def identify(source: object) -> tuple[Path, str]:
    """The path, and one of text, xlsx, npy, npz, mat, hdf5, edf, bdf and tiff."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected the path of a file; got a {type(source).__name__}")
    path = Path(source).expanduser()
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"there is no file {path}")
    with reading(path, "a file"), path.open("rb") as file:
        head = file.read(16)
    if not head:
        raise InputError(f"{path} is empty")
    for signatures, what in _REFUSED.items():
        if head.startswith(signatures):
            raise InputError(f"{path} is {what}; {OTHER_FORMAT}")
    by_suffix = _BY_SUFFIX.get(path.suffix.lower(), "text")
    kind = next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), by_suffix)
    if kind in ("text", "mat"):
        check_size(path, path.stat().st_size)
    return path, _zip_kind(path) if kind == "zip" else kind


def _zip_kind(path: Path) -> str:
    with reading(path, "an xlsx or NPZ file"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    check_size(path, sum(member.file_size for member in members))
    if all(member.filename.endswith(".npy") for member in members):
        return "npz"
    if any(member.filename == "xl/workbook.xml" for member in members):
        return "xlsx"
    raise InputError(f"{path} is an archive, but neither xlsx nor NPZ; {OTHER_FORMAT}")


def check_size(path: Path | str, size: int) -> None:
    if size > _MAX_LOADED_BYTES:
        raise InputError(
            f"{path} holds {size / 1e9:.3g} GB, and at most {_MAX_LOADED_BYTES / 1e9:g} GB are "
            f"loaded whole; split it, or save a movie as NPY, TIFF or MAT 7.3"
        )


@contextlib.contextmanager
def reading(path: Path, what: str) -> Generator[None]:
    """Libraries raise all kinds of error for a damaged file; this makes them one."""
    try:
        yield
    except JaxneuroError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200]
        raise InputError(f"cannot read {path} as {what}: {cause or 'it is damaged'}") from error


def library(name: str) -> ModuleType:
    """One of the optional readers."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"this format needs {name}: pip install 'jaxneuro[data]'") from None
