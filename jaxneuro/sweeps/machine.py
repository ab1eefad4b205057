"""This machine's devices, cores and memory."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import psutil

from ..core.errors import InputError
from ..core.job import Capacity


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def usable_memory() -> int:
    """The machine's memory in bytes, or less where a container or a batch system limits it."""
    limits = control_group_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    return min([psutil.virtual_memory().total, *limits])


def control_group_limits(membership: Path, root: Path) -> list[int]:
    """The memory limits of a Linux process's control groups, and of those above them."""
    limits = []
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controller, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controller else "memory.max"  # Versions 1 and 2.
        for folder in (Path(group), *Path(group).parents) if controller in ("", "memory") else ():
            try:
                limits.append(int((root / controller / folder.relative_to("/") / name).read_text()))
            except (OSError, ValueError):
                continue  # No limit at this level.
    return limits


def device_memory(device: Any) -> int:
    """The bytes that JAX may use on a device."""
    return (device.memory_stats() or {}).get("bytes_limit") or usable_memory()


def find_devices(choice: Any) -> list[Any]:
    """The local devices that `device=` names."""
    if choice is None:
        choice = jax.default_device.value or jax.local_devices()
    if isinstance(choice, str):
        return _named_devices(choice)
    devices = list(choice) if isinstance(choice, Sequence) else [choice]
    if not devices or not all(isinstance(device, jax.Device) for device in devices):
        raise InputError(
            "device must be a JAX device, a list of them, or a name such as 'cpu', 'gpu' or "
            f"'gpu:0,1'; got {choice!r}"
        )
    if len({device.platform for device in devices}) > 1:
        raise InputError(f"the devices must be of one platform; got {devices}")
    return list(dict.fromkeys(devices))


def _named_devices(name: str) -> list[Any]:
    platform, colon, numbers = name.lower().partition(":")
    try:
        devices = jax.local_devices(backend=platform.strip() or "none")
    except RuntimeError:
        cure = "; a GPU needs `pip install 'jaxneuro[cuda]'`" * (platform in ("gpu", "cuda"))
        raise InputError(
            f"no device {name!r}; JAX finds {jax.default_backend()!r} here{cure}"
        ) from None
    if not colon:
        return devices
    chosen = [number.strip() for number in numbers.split(",")]
    if not all(number.isdecimal() and int(number) < len(devices) for number in chosen):
        raise InputError(f"no device {name!r}; their numbers go from 0 to {len(devices) - 1}")
    return list(dict.fromkeys(devices[int(number)] for number in chosen))


def capacity_of(devices: Sequence[Any], workers: int, host_bytes: int) -> Capacity:
    """What each of `workers` threads may use when they share some devices and host memory."""
    platform, share = devices[0].platform, host_bytes // workers
    if platform == "cpu":
        return Capacity(platform, workers, share, share)
    sharing = -(-workers // len(devices))
    return Capacity(platform, workers, min(map(device_memory, devices)) // sharing, share)
