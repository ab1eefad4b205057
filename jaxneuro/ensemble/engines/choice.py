"""Which engine runs, and why."""

import concurrent.futures
import dataclasses
import warnings
import weakref
from typing import Any, Literal, NamedTuple, get_args

import equinox as eqx
import jax
import numpy as np

from ...core.errors import InputError, JaxneuroWarning, callers_level, unknown_name
from ...programs import Device, Unsupported, has_tracer, is_gpu, ptx
from ..plan import Plan
from ..program import Run, with_stimuli_prepared
from .by_kernel import run_by_kernel
from .by_xla import ByXla
from .member import Opened, Programs, opened

Engine = Literal["auto", "kernel", "xla"]

# Fewer threads than this leave a GPU idle, whereas XLA spreads a network's cells over it.
_FEWEST_GPU_NETWORKS = 1024
_TRIAL_MEMBERS, _TRIAL_STEPS, _TRIAL_SHARE = 32, 50, 1e-3

_faults: weakref.WeakKeyDictionary[Programs, dict[object, str]] = weakref.WeakKeyDictionary()


class Choice(NamedTuple):
    engine: Literal["kernel", "xla"]
    reason: str


def checked_engine(engine: object) -> Engine:
    for name in get_args(Engine):
        if isinstance(engine, str) and engine == name:
            return name
    raise unknown_name("engine", str(engine), get_args(Engine))


def choose(
    engine: Engine, run: Run, plan: Plan, platform: str, members: int, device: Device | None
) -> Choice:
    """A GPU's kernel is tried on `device`, unless that is on another machine."""
    if engine == "xla":
        return Choice("xla", "it was asked for")
    try:
        if platform != "cpu" and not is_gpu(platform):
            raise Unsupported(f"there is no kernel for the platform {platform!r}")
        parts = opened(with_stimuli_prepared(run, shapes_only=True))
        for program in parts.programs.each:
            program.require_own_values()
        kernel = parts.programs.resume.kernel(parts.resume_is_own, for_gpu=is_gpu(platform))
        if is_gpu(platform):
            if engine == "auto" and kernel.has_loops and members < _FEWEST_GPU_NETWORKS:
                raise Unsupported("a few large members would leave most of a GPU's threads idle")
            ptx(kernel)
            if device is not None and (fault := gpu_fault(parts, run, plan, device)):
                if engine == "auto":
                    warnings.warn(
                        f"simulate: XLA runs it, because {fault}",
                        JaxneuroWarning,
                        stacklevel=callers_level(),
                    )
                raise Unsupported(fault)
    except Unsupported as reason:
        if engine == "kernel":
            raise InputError(
                f"engine='kernel' cannot run this, because {reason}; use engine='auto'"
            ) from None
        return Choice("xla", str(reason))
    return Choice("kernel", "it was asked for" if engine == "kernel" else "it has every operation")


def gpu_fault(parts: Opened, run: Run, plan: Plan, device: Device) -> str:
    """Nothing, if the kernel agrees with XLA over a short run. Each program is tried once."""
    known = _faults.setdefault(parts.programs, {})
    if (key := (parts.is_own, device)) not in known:
        float64 = jax.enable_x64.value

        def trial() -> str:
            with jax.enable_x64(float64), jax.default_matmul_precision("highest"):
                return _tried(_few_members(run), plan.shortened(_TRIAL_STEPS, _TRIAL_SHARE), device)

        # In a thread of its own, no enclosing `jit` traces it.
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            known[key] = pool.submit(trial).result()
    return known[key]


def _few_members(run: Run) -> Run:
    """Ones stand in for traced values, since both engines must agree on any."""

    def few(leaf: Any, is_own: bool) -> object:
        if not eqx.is_array(leaf):
            return leaf
        array = np.ones(leaf.shape, leaf.dtype) if has_tracer(leaf) else np.asarray(leaf)
        return (
            array[np.linspace(0, len(array) - 1, _TRIAL_MEMBERS).astype(int)] if is_own else array
        )

    return jax.tree.map(few, run, run.ownership())


def _tried(run: Run, plan: Plan, device: Device) -> str:
    run = dataclasses.replace(run, clock=plan.clock)
    try:
        ours = run_by_kernel(run, plan, device, lambda _: None, wanted=len(run.keys))
    except Exception as error:
        return f"the kernel's launch on the GPU failed ({str(error).strip().splitlines()[-1]})"
    theirs = ByXla(plan, 1).run(run, device, lambda _: None)
    is_healthy = theirs[0].status == 0
    share = max(
        1e-6 if plan.scheme.dtype == np.float64 else 1e-3,
        1e3 * plan.scheme.adaptive * float(plan.clock.rtol),
    )
    if np.array_equal(ours[0].status, theirs[0].status) and all(
        np.allclose(
            a[is_healthy],
            b[is_healthy],
            share,
            share * np.abs(np.nan_to_num(b)).max(initial=0),
            equal_nan=True,
        )
        for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True)
    ):
        return ""
    return "the kernel's results on the GPU differ from XLA's"
