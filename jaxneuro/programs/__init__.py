"""The only code that looks inside traced JAX programs, or sets XLA's options.

Other folders use the names below and nothing deeper, so a new JAX touches this folder alone.
"""

from .authorship import LIBRARIES, is_handwritten
from .compiling import Device, Function, lean_jit, quick_jit, tuned_jit
from .digests import UNSEEN, Fingerprint, comparable, lasting, trace_afresh
from .flags import flagged
from .kernels.calls import as_smooth, as_sparse
from .kernels.code.cache import cache_folder
from .kernels.code.cuda import ptx
from .kernels.kernel import Kernel
from .kernels.launching import Arrays, by_platform, is_gpu, is_sharded, launch
from .kernels.members import MemberProgram, as_host_array
from .kernels.pace import FIRST_BUDGET, next_budget
from .kernels.ports import Fuel, Port, in_any_lane, in_every_lane
from .kernels.routines import routine
from .kernels.scalars.elementary import polynomial
from .kernels.scalars.graph import Unsupported
from .kernels.threads import Threads
from .pulling import is_pulling_back, pulling_back
from .python_code import CodeHash
from .ranges.steadying import steadied
from .switches import Switched, has_slope, is_affine
from .tracing import (
    any_in_batch,
    has_tracer,
    is_traced,
    is_transformed,
    on_values,
    trace_level,
    without_keys,
)

__all__ = [
    "FIRST_BUDGET",
    "LIBRARIES",
    "UNSEEN",
    "Arrays",
    "CodeHash",
    "Device",
    "Fingerprint",
    "Fuel",
    "Function",
    "Kernel",
    "MemberProgram",
    "Port",
    "Switched",
    "Threads",
    "Unsupported",
    "any_in_batch",
    "as_host_array",
    "as_smooth",
    "as_sparse",
    "by_platform",
    "cache_folder",
    "comparable",
    "flagged",
    "has_slope",
    "has_tracer",
    "in_any_lane",
    "in_every_lane",
    "is_affine",
    "is_gpu",
    "is_handwritten",
    "is_pulling_back",
    "is_sharded",
    "is_traced",
    "is_transformed",
    "lasting",
    "launch",
    "lean_jit",
    "next_budget",
    "on_values",
    "polynomial",
    "ptx",
    "pulling_back",
    "quick_jit",
    "routine",
    "steadied",
    "trace_afresh",
    "trace_level",
    "tuned_jit",
    "without_keys",
]
