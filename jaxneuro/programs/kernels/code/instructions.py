"""The instructions of the operations on numbers."""

from collections.abc import Sequence

import numpy as np

from ..scalars.graph import BOOL, Node
from .text import Text, Value

_INTRINSICS = {"fma": "fmuladd", "exact_fma": "fma"} | {
    name: name for name in ("ceil", "fabs", "floor", "rint", "round", "sqrt")
}
_ON_FLOATS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "fdiv": "fdiv"}
_FLOAT_TESTS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}


def instruction(text: Text, node: Node, operands: Sequence[Value]) -> Value:
    match node.op:
        case "convert":
            return converted(text, operands[0], node.dtype)
        case "bitcast":
            [x] = operands
            cast = f"bitcast {text.typed(x)} to {text.type(node.dtype, x.varies)}"
            return Value(text.add(cast), node.dtype, x.varies)
        case "any":
            return any_of(text, operands[0])
        case "first":
            return _lane(text, operands[0], 0)
        case "libm":
            return _from_c(text, node.detail, operands)
        case _:
            return computed(text, node.op, *operands)


def fused(text: Text, node: Node, product: Node, operands: Sequence[Value]) -> Value:
    """A sum or a difference of a product and a third operand."""
    a, b, c = operands
    if node.op == "sub" and node.args[0] is product:
        c = computed(text, "neg", c)
    elif node.op == "sub":
        a = computed(text, "neg", a)
    return computed(text, "fma", a, b, c)


def computed(text: Text, op: str, *operands: Value) -> Value:
    varies, dtype = any(each.varies for each in operands), operands[-1].dtype
    kind, is_float = text.type(dtype, varies), dtype.kind == "f"
    if op == "select":
        flag, a, b = operands[0], *(text.spread(x, varies).text for x in operands[1:])
        which = f"{text.vector('i1', flag.varies)} {text.bits(flag)}"
        return Value(text.add(f"select {which}, {kind} {a}, {kind} {b}"), dtype, varies)
    names = [text.spread(each, varies).text for each in operands]
    listed, sign = f"{kind} {', '.join(names)}", "s" if dtype.kind == "i" else "u"
    if op in _FLOAT_TESTS:
        test = f"fcmp {_FLOAT_TESTS[op]}" if is_float else f"icmp {sign * (op[0] == 'l')}{op}"
        return text.flag(text.add(f"{test} {listed}"), varies)
    if op in _INTRINSICS:
        function = f"llvm.{_INTRINSICS[op]}.{text.suffix(dtype, varies)}"
        return Value(text.call(kind, function, *((kind, name) for name in names)), dtype, varies)
    if op == "neg":
        line = f"fneg {listed}" if is_float else f"sub {kind} zeroinitializer, {names[0]}"
    elif op in ("idiv", "irem"):
        line = f"{sign}{op[1:]} {listed}"
    else:
        line = f"{_ON_FLOATS[op] if is_float else op} {listed}"
    return Value(text.add(line), dtype, varies)


def converted(text: Text, x: Value, dtype: np.dtype) -> Value:
    source, target = x.dtype, text.type(dtype, x.varies)
    if source == BOOL:
        return computed(text, "select", x, *(text.constant(dtype.type(n)) for n in (1, 0)))
    if source.kind == "f" and dtype.kind != "f":
        ends = ".".join(text.suffix(each, x.varies) for each in (dtype, source))
        function = f"llvm.fpto{'s' if dtype.kind == 'i' else 'u'}i.sat.{ends}"
        return Value(
            text.call(target, function, (text.type(source, x.varies), x.text)), dtype, x.varies
        )
    grows, is_signed = dtype.itemsize > source.itemsize, source.kind == "i"
    if source.kind == "f":
        op = "fpext" if grows else "fptrunc"
    elif dtype.kind == "f":
        op = "sitofp" if is_signed else "uitofp"
    elif dtype.itemsize == source.itemsize:
        op = "bitcast"
    else:
        op = ("sext" if is_signed else "zext") if grows else "trunc"
    return Value(text.add(f"{op} {text.typed(x)} to {target}"), dtype, x.varies)


def any_of(text: Text, flag: Value) -> Value:
    if not flag.varies:
        return flag
    # The halves are joined first, since packing wide flags into bits is slow.
    element, name, count = text.element(BOOL, True), flag.text, text.lanes
    while element != "i1" and count > 4:
        whole, count = f"<{count} x {element}>", count // 2
        halves = [", ".join(f"i32 {i + first}" for i in range(count)) for first in (0, count)]
        low, high = (
            text.add(f"shufflevector {whole} {name}, {whole} poison, <{count} x i32> <{half}>")
            for half in halves
        )
        name = text.add(f"or <{count} x {element}> {low}, {high}")
    if element != "i1":
        name = text.add(f"icmp slt <{count} x {element}> {name}, zeroinitializer")
    packed = text.add(f"bitcast <{count} x i1> {name} to i{count}")
    return Value(text.add(f"icmp ne i{count} {packed}, 0"), BOOL)


def _lane(text: Text, x: Value, lane: int) -> Value:
    if not x.varies:
        return x
    whole = f"{text.vector('i1', True)} {text.bits(x)}" if x.dtype == BOOL else text.typed(x)
    return Value(text.add(f"extractelement {whole}, i32 {lane}"), x.dtype)


def _from_c(text: Text, name: str, operands: Sequence[Value]) -> Value:
    def in_lane(lane: int) -> str:
        return text.call("double", name, *(("double", _lane(text, x, lane).text) for x in operands))

    dtype, result = operands[0].dtype, "poison"
    if not any(each.varies for each in operands):
        return Value(in_lane(0), dtype)
    for lane in range(text.lanes):
        whole = f"{text.type(dtype, True)} {result}"
        result = text.add(f"insertelement {whole}, double {in_lane(lane)}, i32 {lane}")
    return Value(result, dtype, True)
