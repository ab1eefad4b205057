"""Loads and stores. A memory that differs between lanes keeps each entry's lanes side by side."""

import contextlib
from typing import NamedTuple

import numpy as np

from ..scalars.graph import BOOL, INDEX
from ..scalars.memory import Memory
from .instructions import any_of, computed, converted
from .text import Text, Value

ALIGNMENT = 64
_BYTE = np.dtype(np.uint8)


class Place(NamedTuple):
    pointer: str
    dtype: np.dtype
    varies: bool
    tag: str
    """Tells LLVM that no other memory overlaps it."""


class Storage:
    def __init__(self, text: Text, *, on_stack: bool) -> None:
        self._text, self._on_stack = text, on_stack
        self._places: dict[Memory | int, Place] = {}
        self.scratch_bytes = 0
        self.metadata = ['!0 = !{!"memories"}']

    def word(self, number: int, kind: str = "i64") -> str:
        """One of the kernel's arguments."""
        name = f"%{self._text.name()}"
        self._text.opening += [
            f"{name}.at = getelementptr i64, ptr %words, i64 {number}",
            f"{name} = load {kind}, ptr {name}.at",
        ]
        return name

    def place(self, memory: Memory, dtype: np.dtype, varies: bool) -> Place:
        key = memory if memory.argument is None else memory.argument
        if key not in self._places:
            if memory.argument is not None:
                self._places[key] = Place(
                    self.word(memory.argument, "ptr"), dtype, False, self._tag(True)
                )
            else:
                size = memory.size * dtype.itemsize * (self._text.lanes if varies else 1)
                self._places[key] = Place(self._reserved(size), dtype, varies, self._tag(False))
        return self._places[key]

    def _reserved(self, size: int) -> str:
        name = f"%{self._text.name()}"
        if self._on_stack:
            self._text.opening.append(f"{name} = alloca i8, i64 {size}, align 8")
        else:
            self._text.opening.append(
                f"{name} = getelementptr i8, ptr %scratch, i64 {self.scratch_bytes}"
            )
        self.scratch_bytes += size + -size % ALIGNMENT
        return name

    def _tag(self, is_argument: bool) -> str:
        # An array may be given as two arguments, so those share a name.
        number = len(self.metadata)
        name = "arguments" if is_argument else f"memory {number}"
        self.metadata += [f'!{number} = !{{!"{name}", !0}}']
        self.metadata += [f"!{number + 1} = !{{!{number}, !{number}, i64 0}}"]
        return f", !tbaa !{number + 1}"

    def _address(self, place: Place, index: Value) -> tuple[np.dtype, str]:
        """The type in memory, and a pointer; one for each lane if the index varies."""
        text, dtype = self._text, _BYTE if place.dtype == BOOL else place.dtype
        if place.varies:
            index = computed(text, "mul", index, Value(str(text.lanes), INDEX))
        if place.varies and index.varies:
            lanes = ", ".join(f"i64 {lane}" for lane in range(text.lanes))
            index = computed(text, "add", index, Value(f"<{lanes}>", INDEX, True))
        return dtype, text.add(
            f"getelementptr {text.element(dtype)}, ptr {place.pointer}, {text.typed(index)}"
        )

    def load(self, place: Place, index: Value, *, is_rare: bool = False) -> Value:
        text, (dtype, address) = self._text, self._address(place, index)
        kind = text.type(dtype, varies := place.varies or index.varies)
        if index.varies:
            name = text.call(
                kind, self._gather(dtype, is_rare), (text.vector("ptr", True), address)
            )
        else:
            name = text.add(f"load {kind}, ptr {address}, align {dtype.itemsize}{place.tag}")
        value = Value(name, dtype, varies)
        return computed(text, "ne", value, Value("0", dtype)) if place.dtype == BOOL else value

    def any_in(self, place: Place, index: Value, count: int) -> Value:
        """Of so many flags in a row, with all their lanes."""
        text, address = self._text, self._address(place, index)[1]
        kind = f"i{8 * count * (text.lanes if place.varies else 1)}"
        flags = text.add(f"load {kind}, ptr {address}, align 1{place.tag}")
        return Value(text.add(f"icmp ne {kind} {flags}, 0"), BOOL)

    def store(self, place: Place, index: Value, value: Value, flag: Value | None = None) -> None:
        text = self._text
        with text.only_if(any_of(text, flag).text) if flag else contextlib.nullcontext():
            dtype, address = self._address(place, index)
            value = converted(text, value, dtype) if value.dtype == BOOL else value
            value = text.spread(value, place.varies or index.varies)
            if not index.varies:
                text.lines.append(
                    f"store {text.typed(value)}, ptr {address}, align {dtype.itemsize}{place.tag}"
                )
                return
            wanted = text.bits(text.spread(flag or Value("-1", BOOL), True))
            kinds = text.type(dtype, True), text.vector("ptr", True), text.vector("i1", True)
            text.call(
                "void",
                self._scatter(dtype),
                *zip(kinds, (value.text, address, wanted), strict=True),
            )

    def copy(self, source: Place, target: Place, size: int) -> None:
        if source.varies == target.varies:
            count = size * source.dtype.itemsize * (self._text.lanes if source.varies else 1)
            ends = ("ptr", target.pointer), ("ptr", source.pointer)
            self._text.call(
                "void", "llvm.memcpy.p0.p0.i64", *ends, ("i64", str(count)), ("i1", "0")
            )
            return
        with self._text.counting(size) as index:
            self.store(target, Value(index, INDEX), self.load(source, Value(index, INDEX)))

    # Most processors take these lane by lane. As functions of their own they compile only once.

    def _gather(self, dtype: np.dtype, is_rare: bool) -> str:
        text = self._text
        kind, suffix = text.type(dtype, True), text.suffix(dtype, True)
        pointers, flags = text.vector("ptr", True), text.vector("i1", True)
        name, intrinsic = (
            f"gather.{suffix}.{is_rare:d}",
            f"llvm.masked.gather.{suffix}.v{text.lanes}p0",
        )
        text.helpers[intrinsic] = f"declare {kind} @{intrinsic}({pointers}, i32, {flags}, {kind})"
        text.helpers[name] = f"""
define internal {kind} @{name}({pointers} %at) {"noinline" if is_rare else "alwaysinline"} #0 {{
%x = call {kind} @{intrinsic}({pointers} %at, i32 1, {flags} splat (i1 1), {kind} poison)
ret {kind} %x
}}"""
        return name

    def _scatter(self, dtype: np.dtype) -> str:
        text = self._text
        kind, suffix = text.type(dtype, True), text.suffix(dtype, True)
        pointers, flags = text.vector("ptr", True), text.vector("i1", True)
        name, intrinsic = f"scatter.{suffix}", f"llvm.masked.scatter.{suffix}.v{text.lanes}p0"
        text.helpers[intrinsic] = f"declare void @{intrinsic}({kind}, {pointers}, i32, {flags})"
        text.helpers[name] = f"""
define internal void @{name}({kind} %x, {pointers} %at, {flags} %wanted) noinline #0 {{
call void @{intrinsic}({kind} %x, {pointers} %at, i32 1, {flags} %wanted)
ret void
}}"""
        return name
