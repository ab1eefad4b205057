"""The options that every command that sweeps shares: --scheduler, --device and a .zarr --out."""

import contextlib
import sys
from collections.abc import Generator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

from cyclopts import Parameter

from ..core.errors import InputError
from ..io.results import files

if TYPE_CHECKING:
    import xarray
    from distributed import Client

_CONNECT_SECONDS = 10

SchedulerOption = Annotated[
    str | None,
    Parameter(name="--scheduler", help="Run on the Dask cluster at `tcp://HOST:PORT`."),
]
DeviceOption = Annotated[
    str | None,
    Parameter(name="--device", help="`cpu`, `gpu`, or some of them: `gpu:0,1`. By default, all."),
]
EngineOption = Annotated[
    Literal["auto", "kernel", "xla"],
    Parameter(
        name="--engine", help="The compiled time loop, or plain JAX. `auto` tries the first."
    ),
]


class _Options(TypedDict):
    store: Path | None
    executor: "Client | None"
    device: str | None
    progress: bool


@contextlib.contextmanager
def execution_options(
    out: Path | None, scheduler: str | None, device: str | None
) -> Generator[_Options]:
    """Check --out, and give the arguments `store`, `executor`, `device` and `progress`."""
    if out is not None and not _is_store(out):
        files.check_writable(out)
    elif out is not None and out.is_dir():
        print(f"{out} exists; the members that it holds are not computed again", file=sys.stderr)
    with contextlib.nullcontext() if scheduler is None else _connect(scheduler) as client:
        yield {
            "store": out if out is not None and _is_store(out) else None,
            "executor": client,
            "device": device,
            "progress": sys.stderr.isatty(),
        }


def write_results(dataset: "xarray.Dataset", out: Path | None) -> None:
    """Save to --out, unless that was the run's store."""
    if out is not None and not _is_store(out):
        files.save(dataset, out)


def _is_store(out: Path) -> bool:
    return out.suffix.lower() == ".zarr"


def _connect(address: str) -> "Client":
    from ..sweeps.executors.cluster import import_distributed

    host, _, port = address.rpartition(":")
    # Given no address, Dask would start a cluster of its own, which listens on ports.
    if not host.rpartition("/")[2] or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"--scheduler takes an address such as tcp://HOST:8786; got {address!r}")
    try:
        return import_distributed().Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`, "
            "and workers with `dask worker ADDRESS`"
        ) from None
