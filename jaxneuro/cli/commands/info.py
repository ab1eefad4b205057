"""`jaxneuro info`."""

import importlib.metadata
import platform
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ...core.errors import InputError
from ..recordings import Reading, SignalOption, SpikesOption


def info(
    file: Annotated[Path | None, Parameter(help="A recording.")] = None,
    /,
    *,
    signal: SignalOption = False,
    spikes: SpikesOption = False,
    reading: Reading | None = None,
) -> None:
    """Say what a recording holds, or without one report devices, precision and versions.

    Where the file leaves something open, such as its rate, it shows the rest and names the option.
    """
    reading = reading or Reading()
    if file is not None:
        from ..overview import overview

        print(*overview(file, reading, signal, spikes), sep="\n")
    elif signal or spikes or reading != Reading():
        raise InputError("these options are for a recording; name its file")
    else:
        _report_machine()


def _report_machine() -> None:
    import jax

    from ...grids.provenance import versions
    from ...sweeps.executors.machine import device_memory, usable_cores, usable_memory

    devices = jax.local_devices()
    lines = {"platform": devices[0].platform}
    for number, device in enumerate(devices):
        memory = f"{device_memory(device) / 1e9:.1f} GB"
        lines[f"device {device.platform}:{number}"] = f"{device.device_kind}, {memory}"
    lines["cores"] = str(usable_cores())
    lines["memory"] = f"{usable_memory() / 1e9:.1f} GB"
    lines["precision"] = (
        "float64" if jax.enable_x64.value else "float32, because JAX_ENABLE_X64 turns float64 off"
    )
    lines["python"] = f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    lines |= versions() | {name: _version(name) for name in ("xarray", "zarr")}
    lines["distributed"] = _version("distributed") or "not installed; the cluster extra brings it"
    plugins = {
        name: _version(name) for name in ("jax-cuda12-plugin", "jax-cuda13-plugin", "cuda-bindings")
    }
    installed = {name: version for name, version in plugins.items() if version}
    lines |= installed or {"CUDA": "not installed; the cuda extra brings it"}
    width = max(map(len, lines))
    for name, value in lines.items():
        print(f"{name:{width}}  {value}")


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return ""
