"""The only code that looks inside traced JAX programs, or sets XLA's options.

Other folders use the names below and nothing deeper, so a new JAX touches this folder alone.
"""

from .authorship import LIBRARIES, is_handwritten
from .compiling import (
    Device,
    Function,
    lean_jit,
    once,
    parallel_jit,
    quick_jit,
    staged_jit,
    tuned_jit,
)
from .digests import UNSEEN, Fingerprint, comparable, lasting, trace_afresh
from .lanes.elementary import polynomial
from .lanes.mapping import Input, map_lanes
from .python_code import CodeHash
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
    "LIBRARIES",
    "UNSEEN",
    "CodeHash",
    "Device",
    "Fingerprint",
    "Function",
    "Input",
    "Switched",
    "any_in_batch",
    "comparable",
    "has_slope",
    "has_tracer",
    "is_affine",
    "is_handwritten",
    "is_traced",
    "is_transformed",
    "lasting",
    "lean_jit",
    "map_lanes",
    "on_values",
    "once",
    "parallel_jit",
    "polynomial",
    "quick_jit",
    "staged_jit",
    "trace_afresh",
    "trace_level",
    "tuned_jit",
    "without_keys",
]
