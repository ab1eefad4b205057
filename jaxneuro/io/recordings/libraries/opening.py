"""Handing a file or an object to the library that knows it."""

import contextlib
from collections.abc import Generator, Sequence
from pathlib import Path

from ....core.errors import InputError
from ....measures.foreign import is_from
from ..choosing import matching
from ..files import identify, reading
from ..streams import Contents
from ..variables import ARRAY_FORMATS, open_hdf5, read_variables
from . import axon, edf, fieldtrip, mne_files, mne_objects, neo_files, neo_objects, nwb, phy, plexon

_READERS = {
    "edf": ("EDF", edf.read_edf),
    "bdf": ("BDF", edf.read_bdf),
    "brainvision": ("BrainVision", mne_files.read_brainvision),
    "eeglab": ("EEGLAB", mne_files.read_eeglab),
    "fif": ("FIF", mne_files.read_fif),
    "fieldtrip": ("FieldTrip", fieldtrip.read_fieldtrip),
    "nwb": ("NWB", nwb.read_nwb),
    "abf": ("ABF", axon.read_abf),
    "spike2": ("Spike2", neo_files.read_spike2),
    "openephys": ("Open Ephys", neo_files.read_open_ephys),
    "openephys-legacy": ("Open Ephys", neo_files.read_open_ephys_legacy),
    "plexon": ("Plexon", plexon.read_plexon),
    "phy": ("Kilosort or Phy", phy.read_phy),
}
_EEGLAB_FIELDS = {"data", "srate", "nbchan", "pnts"}


@contextlib.contextmanager
def opened(source: object, wanted: Sequence[str]) -> Generator[Contents | None]:
    """None for text and plain arrays, and if `wanted` names plain arrays in a library's file."""
    contents = _contents(source, wanted)
    try:
        yield contents
    finally:
        if contents is not None:
            contents.close()


def _contents(source: object, wanted: Sequence[str]) -> Contents | None:
    if (contents := _from_object(source)) is not None:
        return contents
    path, container = identify(source)
    kind = _dialect(path, container) if container in ("mat", "hdf5") else container
    if kind not in _READERS:
        return None
    what, read = _READERS[kind]

    def names_arrays() -> bool:
        if not wanted or container not in ARRAY_FORMATS:
            return False
        try:
            found = read_variables(path, container).numeric(wanted)
        except InputError:
            return False
        return not any(isinstance(value, list) for value in found.values())

    try:
        with reading(path, what):
            contents = read(path)
    except InputError:
        # NWB's series mean something else without their scales and indices. MATLAB's do not.
        is_scaled = kind == "nwb" and any(n.endswith((".data", ".spike_times")) for n in wanted)
        if not is_scaled and names_arrays():
            return None
        raise
    for stream in contents.streams if kind == "nwb" else ():
        if (array := f"{stream.name}.data") in wanted:  # Named as an array, labelled as one.
            count = len(stream.labels)
            stream.labels = [f"{array}_{i}" for i in range(count)] if count > 1 else [array]
    is_known = any(matching(n, contents.streams) or matching(n, contents.trains) for n in wanted)
    if is_known or not names_arrays():
        return contents
    contents.close()
    return None


def _from_object(source: object) -> Contents | None:
    if is_from(source, "mne", "BaseRaw", "BaseEpochs", "Evoked"):
        return mne_objects.from_mne(source)
    if is_from(source, "pynwb", "NWBFile", "TimeSeries", "Units", "NWBDataInterface"):
        return nwb.from_nwb(source)
    return neo_objects.from_neo(source)


def _dialect(path: Path, container: str) -> str:
    """Whose conventions a MATLAB or HDF5 file follows."""
    with reading(path, "a MAT file" if container == "mat" else "MAT 7.3 or HDF5"):
        if container == "hdf5":
            with open_hdf5(path) as file:
                if "nwb_version" in file.attrs:
                    return "nwb"
        structs = fieldtrip.struct_fields(path)
    if any(set(structs.get(name, ())) >= _EEGLAB_FIELDS for name in ("", "EEG")):
        is_whole = any("chanlocs" in structs.get(name, ()) for name in ("", "EEG"))
        return "eeglab" if is_whole or path.suffix.lower() == ".set" else container
    return "fieldtrip" if fieldtrip.recordings_among(structs) else container
