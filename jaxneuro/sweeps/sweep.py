"""`sweep`: any JAX function of a model, over a grid."""

import inspect
import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Concatenate

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32
from numpy.typing import ArrayLike

from ..core.arguments import checked_seed
from ..core.changes import fingerprint
from ..core.errors import InputError, unknown_name
from ..core.explaining import explaining
from ..core.model import Model
from ..core.status import collecting, overall, report
from ..core.types import Attrs, Coords, PathLike
from ..ensemble.noise import member_keys
from ..grids.axes import Over, is_initial
from ..grids.building import OwnModel, SourceOf, source_name
from ..grids.dataset import Labels, to_dataset
from ..grids.grid import Grid
from ..grids.job import Capacity, Field
from ..grids.provenance import job_fingerprint, model_provenance
from ..grids.ragged import Ragged
from ..grids.tile import Tile
from ..programs import Device, has_tracer, lean_jit
from .executors.execute import Execution
from .executors.machine import Devices
from .sharing import Keyed

if TYPE_CHECKING:
    import xarray
    from distributed import Client

_Returned = ArrayLike | Mapping[Any, Any]
"""One array, or arrays by name. A name that is not text is turned into text."""
_Results = Mapping[str, Array | Ragged]
_Dims = Mapping[str, str | tuple[str, ...]]

_CPU_TILE_MEMBERS, _GPU_TILE_MEMBERS = 64, 4096

# Threads that meet an uncompiled program at once would each compile it.
_compiling = threading.Lock()


def sweep(
    function: Callable[Concatenate[OwnModel, ...], _Returned],
    model: SourceOf[OwnModel],
    *,
    over: Over | None = None,
    trials: int | None = None,
    seed: int = 0,
    dims: _Dims | None = None,
    coords: Mapping[str, ArrayLike] | None = None,
    progress: bool = False,
    store: PathLike | None = None,
    executor: "Client | None" = None,
    device: Devices | None = None,
) -> "xarray.Dataset":
    """Evaluate `function(model)` for every member of a grid, in chunks, on every core.

    Args:
        function: Written in JAX for one member. It returns a dict of arrays, or one array, which
            is named `value`. If it has an argument `seed`, that receives each member's own seed.
        model: A `Model`, or a function that builds one from the names in `over`.
        over: Values by parameter name, as a Cartesian product; see also `zipped`.
        trials: Repeats of each grid point with different seeds, along a dimension `trial`.
        seed: With a member's place in the grid, it decides that member's seed.
        dims: Names for the axes of results that are arrays: `{"z": ("phase", "variable")}`.
        coords: Values along those axes: `{"phase": phases}`.
        progress: Whether to show a progress bar, once the run has taken a second.
        store: A Zarr folder that receives chunks as they finish. The same call again resumes.
        executor: A Dask `Client` to run on.
        device: A JAX device, a list of them or a platform's name. By default, every local device.

    Returns:
        The results, and `status`: the first failure that a jaxneuro function reported for each
        member. A member that failed has NaN for whatever depended on that function.

    Examples:
        >>> def last(model):
        ...     return {"v": jn.simulate(model, 1, dt=0.01)["v"][-1]}
        >>> table = jn.sweep(last, models.LIF(), over={"current": [0.5, 1.0]})
        >>> table["v"].values.round(4).tolist()  # current * (1 - 1 / e)
        [0.3161, 0.6321]
    """
    if has_tracer((model, over)):
        raise InputError(
            "sweep returns a dataset, so it cannot run inside a loss, jit, vmap or grad; write "
            "jax.vmap(lambda x: function(jn.replace(model, name=x)))(values)"
        )
    execution = Execution(store=store, executor=executor, device=device, progress=progress)
    grid = Grid(model, over, trials)
    job = SweepJob(function, grid, seed, dims or {}, coords or {}, execution.capacity)
    labels = Labels.of(job.grid, job.fields, job.coords, job.provenance())
    labels.refuse_shared_names()
    arrays = execution.run(job, labels)
    report(np.atleast_1d(arrays["status"]), "sweep")
    return to_dataset(labels, arrays)


class SweepJob:
    """Implements `grids.job.Job`."""

    name = "sweep"

    def __init__(
        self,
        function: Callable[..., _Returned],
        grid: Grid,
        seed: int,
        dims: _Dims,
        coords: Mapping[str, ArrayLike],
        capacity: Capacity,
    ) -> None:
        if not callable(function):
            raise InputError(f"sweep takes the function first, then the model; got {function!r}")
        if any(is_initial(name) for axis in grid.axes for name in axis.columns):
            raise InputError("only simulate sweeps the starting state; here, make it a parameter")
        self.grid, self.seed = grid, checked_seed(seed)
        self.evaluation = _Evaluation(function, grid.first.model)
        if grid.trials and not self.evaluation.takes_seed:
            raise InputError("trials would all be alike; give the function an argument `seed`")
        outline = self.evaluation.traced.outline
        self.fields = _fields(outline, dims, grid)
        self.coords = _coords(coords, self.fields)
        fastest = _CPU_TILE_MEMBERS if capacity.on_cpu else _GPU_TILE_MEMBERS
        self.tile_size = capacity.tile_size(grid.size, fastest)
        self.working_bytes = self.evaluation.traced.working_bytes

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A worker traces the function for itself, so that its fingerprint is of what it will run.
        vars(self).update(state)
        self.evaluation = _Evaluation(self.evaluation.function, self.grid.first.model)

    def provenance(self) -> Attrs:
        seed = {"seed": str(self.seed)} if self.evaluation.takes_seed else {}
        name = source_name(self.evaluation.function)
        return model_provenance(self.grid) | {"function": name} | seed

    def fingerprint(self) -> dict[str, str]:
        swept = {"swept function": self.evaluation.traced.digest}
        return job_fingerprint(self.grid.fingerprint() | swept)

    def run(
        self, members: np.ndarray, device: Device, tick: Callable[[float], None]
    ) -> dict[str, np.ndarray]:
        keys = jax.device_put(member_keys(self.seed, *self.grid.places(members)), device)
        with _compiling:
            tile = self.grid.tile(members)
            results = _evaluate(self.evaluation, tile, keys)
        return {
            name: np.asarray(value._values if isinstance(value, Ragged) else value)
            for name, value in results.items()
        }


class _Evaluation(Keyed):
    """The swept function for one member. Two that compute the same share a compiled program."""

    def __init__(self, function: Callable[..., _Returned | None], model: Model) -> None:
        self.function = function
        self.takes_seed = "seed" in inspect.signature(function).parameters
        with explaining(f"the swept function {source_name(function)}"):
            self.traced = fingerprint(self.of, model, np.zeros(2, np.uint32))
        traced = self.traced
        self.key = traced.digest, tuple(traced.outline), traced.is_complete or id(function)

    def of(self, model: Model, key: UInt32[Array, " 2"]) -> _Results:
        low, high = key.astype(jax.dtypes.canonicalize_dtype(np.uint64))
        seed = {"seed": low | high << 16 << 16} if self.takes_seed else {}
        with collecting() as statuses:
            results = self.function(model, **seed)
        if results is None:
            raise InputError("the swept function returned None; return a dict of arrays")
        named = dict(results) if isinstance(results, Mapping) else {"value": results}
        if "status" in named:
            statuses.insert(0, jnp.asarray(named.pop("status")))
        for name, value in named.items():
            if isinstance(value, eqx.Module) and not isinstance(value, Ragged):
                raise InputError(
                    f"the result {name!r} is a {type(value).__name__}; "
                    'return a dict of arrays, such as {"period": cycle.period}'
                )
        if len(set(map(str, named))) < len(named):
            raise InputError(f"two results have the same name as text: {list(named)}; rename one")
        named = {str(n): v if isinstance(v, Ragged) else jnp.asarray(v) for n, v in named.items()}
        # An ordered dict, because JAX would sort a plain one.
        return OrderedDict(named, status=overall(statuses))


@lean_jit
def _evaluate(evaluation: _Evaluation, tile: Tile, keys: UInt32[Array, "members 2"]) -> _Results:
    return tile.map(lambda dynamics, key: evaluation.of(dynamics.model, key), keys)


def _fields(outline: _Results, dims: _Dims, grid: Grid) -> dict[str, Field]:
    for name in dims:
        if name not in outline:
            raise unknown_name("result", name, outline, "the swept function, which dims names")
    fields, sizes = {}, dict(zip(grid.dims, grid.shape, strict=True))
    for name, value in outline.items():
        if name in grid.coords():
            raise InputError(f"the result {name!r} has the name of a swept parameter; rename it")
        ragged = isinstance(value, Ragged)
        array = value._values if ragged else value
        shape = (*array.shape[:-1], 0) if ragged else array.shape
        named = dims.get(name, tuple(f"{name}_axis{axis}" for axis in range(len(shape))))
        named = (named,) if isinstance(named, str) else tuple(named)
        if len(named) != len(shape) or set(named) & set(grid.dims):
            raise InputError(
                f"dims[{name!r}] must give {len(shape)} names that are not swept; got {named}"
            )
        for dim, length in zip(named, shape, strict=True):
            if sizes.setdefault(dim, length) != length:
                raise InputError(f"the dimension {dim!r} has lengths {sizes[dim]} and {length}")
        fields[name] = Field(named, shape, np.dtype(array.dtype), ragged)
    return fields


def _coords(coords: Mapping[str, ArrayLike], fields: Mapping[str, Field]) -> Coords:
    sizes = {d: n for f in fields.values() for d, n in zip(f.dims, f.shape, strict=True)}
    for name, values in coords.items():
        if name not in sizes:
            raise unknown_name("dimension", name, sizes, "dims")
        if np.shape(values) != (sizes[name],):
            raise InputError(
                f"coords[{name!r}] must have {sizes[name]} values; got {np.shape(values)}"
            )
    return {name: ((name,), np.asarray(values)) for name, values in coords.items()}
