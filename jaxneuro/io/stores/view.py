"""A store as Zarr and xarray should see it: with nothing but its sound chunks."""

from pathlib import Path
from typing import Any

import xarray
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore

from ..format import in_order
from .layout import METADATA, Ledger, Manifest, as_json, read_json


class _SoundChunks(LocalStore):
    def __init__(self, path: Path, manifest: Manifest, ledger: Ledger) -> None:
        super().__init__(path.absolute(), read_only=True)
        self._manifest, self._sound = manifest, ledger[:, 0] != 0
        arrays = manifest.metadata(ledger[:, 1:].max(axis=0), bool(self._sound.all()))
        self._top = as_json(manifest.root(arrays, read_json(path / METADATA)))

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        if key == METADATA:
            return (prototype or default_buffer_prototype()).buffer.from_bytes(self._top)
        if key.partition("/")[0] in self._manifest.results:
            chunk = self._manifest.chunks.of_key(key)
            if chunk is not None and not self._sound[chunk]:
                return None  # Zarr then gives the fill value.
        return await super().get(key, prototype, byte_range)


def lazy_dataset(path: Path, manifest: Manifest, ledger: Ledger) -> xarray.Dataset:
    store: Any = _SoundChunks(path, manifest, ledger)  # xarray's annotation omits Zarr's stores.
    dataset = xarray.open_dataset(
        store, engine="zarr", zarr_format=3, cache=False, decode_times=False, decode_timedelta=False
    )
    # How this store is cut and encoded must not follow the data into another file.
    return in_order(
        dataset.set_coords(list(manifest.coordinates)), manifest.results
    ).drop_encoding()
