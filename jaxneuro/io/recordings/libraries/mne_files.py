"""BrainVision, EEGLAB and FIF, through MNE."""

import contextlib
import re
import warnings
from collections.abc import Generator
from pathlib import Path

from ....core.errors import InputError, JaxneuroWarning
from ..files import check_size, library
from ..streams import Contents
from .mne_objects import mne_stream

_SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4}


@contextlib.contextmanager
def heeding(path: Path) -> Generator[None]:
    """Of MNE's many warnings, act on those that mean a damaged file."""
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        yield
    for text in (str(remark.message) for remark in remarks):
        if re.search("Invalid tag|tag directory missing|Split raw file", text):
            raise InputError(f"{path} is damaged or cut short: {text}")
        if re.search("(Omitted|Limited) .* outside", text):
            message = f"{path} has markers beyond its last sample, so it may be cut short"
            warnings.warn(message, JaxneuroWarning, stacklevel=2)
        elif re.search("MarkerFile|name must have changed", text):
            warnings.warn(f"{path}: {text}", JaxneuroWarning, stacklevel=2)


def read_brainvision(path: Path) -> Contents:
    mne = library("mne", "mne")
    with heeding(path):
        raw = mne.io.read_raw_brainvision(path, verbose="warning")
        header, data = path.read_text("latin-1"), Path(raw.filenames[0])
        # MNE counts the samples by the file's size, whatever the header says.
        stated = re.search(r"^DataPoints\s*=\s*(\d+)", header, re.MULTILINE | re.IGNORECASE)
        if stated and int(stated[1]) not in (0, raw.n_times):
            raise InputError(
                f"{data} is damaged or cut short: it has {raw.n_times} samples, and its header "
                f"says {stated[1]}"
            )
        is_text = re.search(r"^DataFormat\s*=\s*ASCII", header, re.MULTILINE | re.IGNORECASE)
        frame = len(raw.ch_names) * _SAMPLE_BYTES[raw.orig_format]
        if not is_text and data.stat().st_size % frame:
            raise InputError(f"{data} is cut short: it ends in the middle of a sample")
    return Contents(str(path), "BrainVision", [mne_stream(str(path), "data", raw)])


def read_eeglab(path: Path) -> Contents:
    mne = library("mne", "mne")
    library("pymatreader", "mne")
    with heeding(path):
        try:
            recording = mne.io.read_raw_eeglab(path, verbose="warning")
        except AttributeError as error:
            raise InputError(
                f"{path} is not a whole EEGLAB dataset: it lacks the field {error.name!r}; "
                f"load it in EEGLAB and save it again"
            ) from None
        except TypeError as error:
            if "number of trials" not in str(error):
                raise
            for file in (path, path.with_suffix(".fdt")):
                check_size(file, 2 * file.stat().st_size if file.exists() else 0)
            recording = mne.read_epochs_eeglab(path, verbose="warning")
        else:
            data, needed = (
                Path(recording.filenames[0]),
                4 * len(recording.ch_names) * recording.n_times,
            )
            if data.suffix == ".fdt" and data.stat().st_size != needed:
                raise InputError(
                    f"{data} is cut short or belongs to another dataset: it has "
                    f"{data.stat().st_size} bytes, and {path.name} describes {needed}"
                )
    return Contents(str(path), "EEGLAB", [mne_stream(str(path), "EEG.data", recording, unit="uV")])


def read_fif(path: Path) -> Contents:
    mne, where = library("mne", "mne"), str(path)
    with heeding(path):
        try:
            found = {"data": mne.io.read_raw_fif(path, verbose="warning")}
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
            try:
                found = {"data": mne.read_epochs(path, preload=False, verbose="warning")}
            except ValueError:
                averages = mne.read_evokeds(path, verbose="warning")
                found = {
                    f"{index}.{own.comment}" if len(averages) > 1 else "data": own
                    for index, own in enumerate(averages)
                }
    return Contents(where, "FIF", [mne_stream(where, name, own) for name, own in found.items()])
