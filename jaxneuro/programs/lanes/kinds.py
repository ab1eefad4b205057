"""JAX's primitives, by how the interpreter treats them. Any other goes through `vmap`."""

from jax.extend.core import primitives

# Where the operands move a little, so does the result.
CONTINUOUS = frozenset(
    """abs add add_any asinh atan atanpi cbrt clamp cos cosh cospi div erf erfc exp exp2 exp2m1
    expm1 fma fmuladd integer_pow logistic max min mul neg one_minus_square select_n sin sinh sinpi
    square stop_gradient sub tan tanh tanpi""".split()
)
ELEMENTWISE = CONTINUOUS | frozenset(
    """acos acosh acospi and asin asinpi atan2 atan2pi atanh ceil convert_element_type eq floor ge
    gt is_finite le log log1p log2 log2p1 lt ne not or pow rem round rsqrt sign sqrt xor""".split()
)
# Each with the name of the parameter that holds its program.
CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
REDUCTIONS = {
    "reduce_sum": primitives.add_p,
    "reduce_prod": primitives.mul_p,
    "reduce_max": primitives.max_p,
    "reduce_min": primitives.min_p,
    "reduce_and": primitives.and_p,
    "reduce_or": primitives.or_p,
}
# Each element of the result is a sum of elements of the operands at these positions.
SELECTIONS = {
    "gather": (0,),
    "scatter": (0, 2),
    "scatter-add": (0, 2),
    "pad": (0, 1),
    "dynamic_slice": (0,),
    "dynamic_update_slice": (0, 1),
    "cumsum": (0,),
}
