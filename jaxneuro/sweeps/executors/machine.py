"""This machine's devices, cores and memory."""

import functools
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import jax
import psutil

from ...core.errors import InputError
from ...grids.job import Capacity
from ...programs import Device

Devices = Device | Sequence[Device] | str
"""What `device=` takes. A name is such as `"cpu"` or `"gpu:0,1"`."""

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that this process may run on, or fewer where a container has a quota."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min([cores, *map(math.ceil, _control_group_quotas(_MEMBERSHIP, _GROUPS))])


@functools.cache
def usable_memory() -> int:
    """The machine's memory in bytes, or less where a container or a batch system limits it."""
    return min([psutil.virtual_memory().total, *control_group_limits(_MEMBERSHIP, _GROUPS)])


def control_group_limits(membership: Path, root: Path) -> list[int]:
    """The memory limits of a Linux process's control groups, and of those above them."""
    return [
        limit
        for folder in _control_groups(membership, root, "memory")
        for limit in _numbers(folder, "memory.max") or _numbers(folder, "memory.limit_in_bytes")
    ]


def _control_group_quotas(membership: Path, root: Path) -> list[float]:
    """Their limits on processor time, in cores."""
    pairs = (
        _numbers(folder, "cpu.max") or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for folder in _control_groups(membership, root, "cpu")
    )
    return [pair[0] / pair[1] for pair in pairs if len(pair) == 2 and min(pair) > 0]


def _control_groups(membership: Path, root: Path, controller: str) -> Iterator[Path]:
    """A container sees its own group at the root, whatever path its membership gives."""
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, listed, group = line.split(":", 2)
        if listed and controller not in listed.split(","):  # Version 2 lists none.
            continue
        # Version 1 mounts "cpu,cpuacct" under that name, and usually links "cpu" to it.
        mount = root / listed if (root / listed).exists() else root / controller
        for folder in (Path(group), *Path(group).parents):
            yield mount / folder.relative_to("/")


def _numbers(folder: Path, *names: str) -> list[int]:
    try:
        return [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []  # No limit at this level.


def matmul_precision(platform: str) -> str | None:
    """The caller's setting. Without one, a GPU would keep only 10 bits of each float32 factor."""
    return jax.default_matmul_precision.value or (None if platform == "cpu" else "highest")


def device_memory(device: Device) -> int:
    """The bytes that JAX may use on a device."""
    return (device.memory_stats() or {}).get("bytes_limit") or usable_memory()


def find_devices(choice: Devices | None) -> list[Device]:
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


def _named_devices(name: str) -> list[Device]:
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


def capacity_of(devices: Sequence[Device], workers: int, host_bytes: int) -> Capacity:
    """What each of `workers` threads may use when they share some devices and host memory."""
    platform, share = devices[0].platform, host_bytes // workers
    if platform == "cpu":
        return Capacity(platform, workers, share, share)
    sharing = -(-workers // len(devices))
    return Capacity(platform, workers, min(map(device_memory, devices)) // sharing, share)
