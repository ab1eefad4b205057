"""A job without JAX, whose results are simple functions of each member's number."""

import math
from types import SimpleNamespace

import numpy as np

from jaxneuro.grids.dataset import Labels, to_dataset
from jaxneuro.grids.job import Field
from jaxneuro.sweeps.executors.execute import Execution

FIELDS = {
    "trace": Field(("time", "variable"), (3, 2), np.dtype(float)),
    "count": Field((), (), np.dtype(np.int32)),
    "odd": Field((), (), np.dtype(bool)),
    "events": Field(("event",), (0,), np.dtype(np.float32), ragged=True),
    "status": Field((), (), np.dtype(np.int8)),
}


def values(members):
    lengths = members % 7 * 25
    events = np.arange(lengths.max(), dtype=np.float32)
    return {
        "trace": members[:, None, None] + np.arange(6).reshape(3, 2) / 8,
        "count": members.astype(np.int32),
        "odd": members % 2 == 1,
        "events": np.where(events < lengths[:, None], events + members[:, None], np.nan).astype(
            "f"
        ),
        "status": np.where(members == 3, 2, 0).astype(np.int8),
    }


class Toy:
    name, fields, working_bytes = "toy", FIELDS, 8

    def __init__(self, shape=(3, 4), tile_size=4, before=lambda members: None):
        self.grid = SimpleNamespace(shape=shape, size=math.prod(shape))
        self.tile_size, self.before, self.tiles = tile_size, before, []
        dims = tuple("abcd"[: len(shape)])
        coords = {dim: ((dim,), np.arange(n) / 2) for dim, n in zip(dims, shape, strict=True)}
        coords["variable"] = (("variable",), np.array(["v", "wµ"]))
        coords["weight"] = (("variable",), np.array([2, 3]))
        self.labels = Labels(dims, shape, FIELDS, coords, {"model": "Toy"}, {"trace": "mV"})

    def fingerprint(self):
        return {"equations": "1"}

    def run(self, members, device, tick):
        self.before(members)
        self.tiles.append(members.tolist())
        return values(members)

    def execute(self, store=None, workers=None, **capacity):
        execution = Execution(store=store, executor=None, device=None, progress=False)
        execution.capacity = execution.capacity._replace(**capacity)
        if workers:
            execution._place.capacity = execution.capacity._replace(workers=workers)
        return to_dataset(self.labels, execution.run(self, self.labels))

    def expected(self):
        arrays = values(np.arange(self.grid.size))
        shaped = {n: a.reshape(self.grid.shape + a.shape[1:]) for n, a in arrays.items()}
        return to_dataset(self.labels, shaped)


def interrupt(store, at=8, **options):
    """Leave a store whose members from `at` on are unfinished, and give the message."""

    def before(members):
        if members[0] >= at:
            raise KeyboardInterrupt

    try:
        Toy(before=before, **options).execute(store, workers=1)
    except KeyboardInterrupt as interruption:
        return str(interruption)
    raise AssertionError("it was not interrupted")
