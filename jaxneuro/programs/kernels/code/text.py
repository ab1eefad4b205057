"""LLVM's text for one function: its lines, and values that are one number or one a lane."""

import contextlib
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ..scalars.graph import BOOL

_FEWEST_PAIRED, _PAIRED_LINES = 512, range(100, 300)
_FIRST_HINT = 10**6  # Past the numbers of the memories' tags.


class Value(NamedTuple):
    text: str
    dtype: np.dtype
    varies: bool = False


class Text:
    def __init__(self, lanes: int, mask_bits: int) -> None:
        """Without mask registers, a flag is quickest as wide as the numbers that it picks."""
        self.lanes, self._mask_bits = lanes, mask_bits
        self.lines: list[str] = []
        self.opening: list[str] = []
        """What must stand in the function's first block."""
        self.helpers: dict[str, str] = {}
        self.block, self._count = "start", 0
        self._in_block: dict[tuple[str, str], str] = {}

    def name(self, kind: str = "v") -> str:
        self._count += 1
        return f"{kind}{self._count}"

    def add(self, instruction: str) -> str:
        self.lines.append(f"%{(name := self.name())} = {instruction}")
        return f"%{name}"

    def begin(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block, self._in_block = block, {}

    def jump(self, block: str) -> str:
        """Returns the block that it leaves."""
        self.lines.append(f"br label %{block}")
        return self.block

    def fork(self, flag: str, chosen: str, otherwise: str) -> None:
        self.lines.append(f"br i1 {flag}, label %{chosen}, label %{otherwise}")

    @contextlib.contextmanager
    def counting(self, count: int) -> Generator[str]:
        body, end, index = self.name("each"), self.name("done"), f"%{self.name()}"
        before = self.jump(body)
        self.begin(body)
        place = len(self.lines)
        self.lines.append("")
        yield index
        following = self.add(f"add nuw nsw i64 {index}, 1")
        self.lines[place] = f"{index} = phi i64 [0, %{before}], [{following}, %{self.block}]"
        self.fork(self.add(f"icmp ult i64 {following}, {count}"), body, end)
        # A long turn is one chain of waiting, which LLVM would not overlap with the next.
        if self.lanes == 1 and count >= _FEWEST_PAIRED and len(self.lines) - place in _PAIRED_LINES:
            number = _FIRST_HINT + len(self.helpers)
            hint = '!{!"llvm.loop.interleave.count", i32 2}'
            self.helpers[body] = f"!{number} = distinct !{{!{number}, {hint}}}"
            self.lines[-1] += f", !llvm.loop !{number}"
        self.begin(end)

    @contextlib.contextmanager
    def only_if(self, flag: str) -> Generator[None]:
        body, end = self.name("then"), self.name("end")
        self.fork(flag, body, end)
        self.begin(body)
        yield
        self.jump(end)
        self.begin(end)

    def vector(self, element: str, varies: bool) -> str:
        return f"<{self.lanes} x {element}>" if varies else element

    def element(self, dtype: np.dtype, varies: bool = False) -> str:
        if dtype.kind == "f":
            return "double" if dtype.itemsize == 8 else "float"
        return f"i{self._mask_bits if varies else 1}" if dtype == BOOL else f"i{8 * dtype.itemsize}"

    def type(self, dtype: np.dtype, varies: bool) -> str:
        return self.vector(self.element(dtype, varies), varies)

    def typed(self, value: Value) -> str:
        return f"{self.type(value.dtype, value.varies)} {value.text}"

    def suffix(self, dtype: np.dtype, varies: bool) -> str:
        """Of an intrinsic's name."""
        return f"{f'v{self.lanes}' * varies}{'f' if dtype.kind == 'f' else 'i'}{8 * dtype.itemsize}"

    def call(self, returned: str, function: str, *arguments: tuple[str, str]) -> str:
        """Of a function that is declared here, unless it is defined."""
        types = ", ".join(kind for kind, _ in arguments)
        self.helpers.setdefault(function, f"declare {returned} @{function}({types})")
        line = f"call {returned} @{function}({', '.join(map(' '.join, arguments))})"
        if returned != "void":
            return self.add(line)
        self.lines.append(line)
        return ""

    def constant(self, number: np.generic) -> Value:
        dtype = number.dtype
        bits = str(int(number.view(f"i{dtype.itemsize}")))
        if dtype.kind == "f":
            bits = f"bitcast (i{8 * dtype.itemsize} {bits} to {self.element(dtype)})"
        return Value("-1" if dtype == BOOL and number else bits, dtype)

    def spread(self, value: Value, varies: bool) -> Value:
        """With a number for each lane, if `varies`."""
        if value.varies or not varies:
            return value
        element, kind = self.element(value.dtype, True), self.type(value.dtype, True)
        if not value.text.startswith("%"):
            return Value(f"splat ({element} {value.text})", value.dtype, True)
        if (key := ("spread", value.text)) not in self._in_block:
            text = value.text
            if value.dtype == BOOL and element != "i1":
                text = self.add(f"sext i1 {text} to {element}")
            first = self.add(f"insertelement {kind} poison, {element} {text}, i32 0")
            zeros = f"<{self.lanes} x i32> zeroinitializer"
            self._in_block[key] = self.add(f"shufflevector {kind} {first}, {kind} poison, {zeros}")
        return Value(self._in_block[key], value.dtype, True)

    def flag(self, bits: str, varies: bool) -> Value:
        """From a comparison's result."""
        if not varies or self._mask_bits == 1:
            return Value(bits, BOOL, varies)
        mask = self.add(f"sext {self.vector('i1', True)} {bits} to {self.type(BOOL, True)}")
        self._in_block["bits", mask] = bits
        return Value(mask, BOOL, True)

    def bits(self, flag: Value) -> str:
        """The reverse."""
        if not flag.varies or self._mask_bits == 1:
            return flag.text
        if (key := ("bits", flag.text)) not in self._in_block:
            self._in_block[key] = self.add(f"icmp slt {self.typed(flag)}, zeroinitializer")
        return self._in_block[key]
