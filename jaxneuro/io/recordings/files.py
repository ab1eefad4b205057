"""Telling a file's format from its first bytes, and reporting what a library cannot read."""

import contextlib
import importlib
import os
import zipfile
from collections.abc import Generator
from pathlib import Path
from types import ModuleType

from ...core.errors import InputError, JaxneuroError, JaxneuroWarning
from ..results.files import is_result_folder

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
_BY_SUFFIX = {
    ".mat": "mat",
    ".set": "mat",
    ".nwb": "hdf5",
    ".edf": "edf",
    ".bdf": "bdf",
    ".vhdr": "brainvision",
    ".fif": "fif",
    ".abf": "abf",
    ".smr": "spike2",
    ".plx": "plexon",
}
# The file that describes each of these, and that stands beside it.
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_VENDORS_ONLY = {".smrx": "export it from Spike2 as .smr", ".pl2": "convert it to .plx"}
_MAPPED_BYTES = 2**26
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
    """The file or folder to open, and its format. NWB counts as hdf5, and EEGLAB as MATLAB's."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected the path of a file; got a {type(source).__name__}")
    path = Path(source).expanduser()
    if path.is_dir():
        return path, _folder_kind(path)
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"there is no file {path}")
    suffix = path.suffix.lower()
    if suffix in (".oebin", ".continuous", ".spikes") or path.name == "params.py":
        with contextlib.suppress(InputError):
            return path.parent, _folder_kind(path.parent)
    if suffix in _HEADERS and path.with_suffix(_HEADERS[suffix]).is_file():
        return identify(path.with_suffix(_HEADERS[suffix]))
    if suffix in _VENDORS_ONLY:
        raise InputError(f"only its maker's software reads {path}; {_VENDORS_ONLY[suffix]}")
    if path.name.lower().endswith(".fif.gz"):
        return path, "fif"
    with reading(path, "a file"), path.open("rb") as file:
        head = file.read(16)
    if not head:
        raise InputError(f"{path} is empty")
    for signatures, what in _REFUSED.items():
        if head.startswith(signatures):
            raise InputError(f"{path} is {what}; {OTHER_FORMAT}")
    if suffix in _HEADERS and (suffix == ".vmrk" or not head.isascii() or b"\0" in head):
        header = path.with_suffix(_HEADERS[suffix]).name
        raise InputError(f"{path} cannot be read without its header, {header}, beside it")
    by_suffix = _BY_SUFFIX.get(suffix, "text")
    if suffix == ".set" and head.isascii() and b"\0" not in head:
        by_suffix = "text"
    kind = next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), by_suffix)
    if kind in ("text", "mat"):
        check_size(path, path.stat().st_size)
    return path, _zip_kind(path) if kind == "zip" else kind


def _folder_kind(path: Path) -> str:
    if is_result_folder(path):
        return "result"
    if (path / "spike_times.npy").is_file():
        return "phy"
    # Open Ephys nests its binary recordings as node, experiment, recording.
    if any(any(path.glob("*/" * depth + "structure.oebin")) for depth in range(4)):
        return "openephys"
    if any(any(path.glob(pattern)) for pattern in ("*.continuous", "*/*.continuous")):
        return "openephys-legacy"
    raise InputError(
        f"{path} is not a file, nor a folder of Open Ephys (with structure.oebin or .continuous "
        f"files) or of Kilosort and Phy (with spike_times.npy)"
    )


def is_mapped(member: zipfile.ZipInfo) -> bool:
    """Whether an NPZ file's array stays on disk. A small one is loaded, for its checksum."""
    is_plain = member.compress_type == zipfile.ZIP_STORED and member.filename.endswith(".npy")
    return is_plain and member.file_size > _MAPPED_BYTES


def _zip_kind(path: Path) -> str:
    with reading(path, "an xlsx or NPZ file"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    check_size(path, sum(member.file_size for member in members if not is_mapped(member)))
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


def check_chosen_size(where: str, size: int) -> None:
    if size > _MAX_LOADED_BYTES:
        raise InputError(
            f"what is chosen of {where} takes {size / 1e9:.3g} GB, and at most "
            f"{_MAX_LOADED_BYTES / 1e9:g} GB are loaded; choose less with {option('channels')}, "
            f"--t-start and --t-end"
        )


@contextlib.contextmanager
def reading(path: Path | str, what: str) -> Generator[None]:
    """Libraries raise all kinds of error for a damaged file; this makes them one."""
    try:
        yield
    except (JaxneuroError, JaxneuroWarning):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200]
        if isinstance(error, FileNotFoundError) and error.filename:
            cause = f"it needs the file {error.filename}, which is missing"
        elif not isinstance(error, FileNotFoundError | PermissionError | MemoryError):
            cause = f"it is damaged, cut short or of another format ({cause or repr(error)})"
        raise InputError(f"cannot read {path} as {what}: {cause}") from error


def library(name: str, extra: str = "data") -> ModuleType:
    """One of the optional readers."""
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise InputError(f"this format needs {package}: pip install 'jaxneuro[{extra}]'") from None
