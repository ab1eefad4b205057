"""A whole module: the function that visits some members, and the entry that finds them.

i64 run(words, scratch, members, count, fuel)    on a processor; it returns the fuel left
void run(words, waiting, count, fuel)            on a GPU, with the words by value, a flag
                                                 for each member, and a pointer to 32 bits
"""

from typing import NamedTuple

import numpy as np

from ..scalars.memory import Memory
from .analysis import Analysis
from .instructions import converted
from .storage import Storage
from .targets import Target
from .text import Text
from .writer import Writer

# A lane whose member leaves takes the next. When none is left it copies a lane that has one, and
# so writes the same numbers to the same places.
_PROCESSOR_ENTRY = """
define i64 @run(ptr %words, ptr %scratch, ptr %members, i64 %count, i64 %first_fuel) #0 {{
start:
  %lanes = alloca <{lanes} x i64>
  %shown = alloca <{lanes} x i64>
  %leaves = alloca <{lanes} x i8>
  store <{lanes} x i64> splat (i64 -1), ptr %lanes
  {enter}
  br label %round
round:
  %fuel = phi i64 [%first_fuel, %start], [%left, %visit]
  %taken = phi i64 [0, %start], [%now_taken, %visit]
  br label %fill
fill:
  %lane = phi i64 [0, %round], [%next_lane, %fill]
  %so_far = phi i64 [%taken, %round], [%now_taken, %fill]
  %seen = phi i64 [-1, %round], [%busy, %fill]
  %slot = getelementptr i64, ptr %lanes, i64 %lane
  %old = load i64, ptr %slot
  %is_free = icmp slt i64 %old, 0
  %has_more = icmp slt i64 %so_far, %count
  %takes = and i1 %is_free, %has_more
  %waiting = getelementptr i64, ptr %members, i64 %so_far
  %source = select i1 %takes, ptr %waiting, ptr %slot
  %new = load i64, ptr %source
  store i64 %new, ptr %slot
  %step = zext i1 %takes to i64
  %now_taken = add i64 %so_far, %step
  %is_busy = icmp sge i64 %new, 0
  %busy = select i1 %is_busy, i64 %new, i64 %seen
  %next_lane = add i64 %lane, 1
  %has_lanes = icmp slt i64 %next_lane, {lanes}
  br i1 %has_lanes, label %fill, label %filled
filled:
  %has_work = icmp sge i64 %busy, 0
  %has_fuel = icmp sgt i64 %fuel, 0
  %goes_on = and i1 %has_work, %has_fuel
  br i1 %goes_on, label %visit, label %end
visit:
  %held = load <{lanes} x i64>, ptr %lanes
  %idle = icmp slt <{lanes} x i64> %held, zeroinitializer
  %one = insertelement <{lanes} x i64> poison, i64 %busy, i32 0
  %all = shufflevector <{lanes} x i64> %one, <{lanes} x i64> poison, <{lanes} x i32> zeroinitializer
  %running = select <{lanes} x i1> %idle, <{lanes} x i64> %all, <{lanes} x i64> %held
  store <{lanes} x i64> %running, ptr %shown
  %left = call i64 @visit(ptr %words, ptr %scratch, ptr %shown, ptr %leaves, i64 %fuel)
  %flags = load <{lanes} x i8>, ptr %leaves
  %gone = trunc <{lanes} x i8> %flags to <{lanes} x i1>
  %staying = select <{lanes} x i1> %gone, <{lanes} x i64> splat (i64 -1), <{lanes} x i64> %held
  store <{lanes} x i64> %staying, ptr %lanes
  br label %round
end:
  {leave}
  ret i64 %fuel
}}
"""
_GPU_ENTRY = """
declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.ntid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.tid.x()
define ptx_kernel void @run([{words} x i64] %given, ptr %waiting, i64 %count, ptr %allowed) {{
start:
  %words = alloca [{words} x i64]
  %leaves = alloca i8
  %shown = alloca i64
  store [{words} x i64] %given, ptr %words
  %block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
  %width = call i32 @llvm.nvvm.read.ptx.sreg.ntid.x()
  %inside = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
  %before = mul i32 %block, %width
  %narrow = add i32 %before, %inside
  %thread = zext i32 %narrow to i64
  %has_work = icmp ult i64 %thread, %count
  br i1 %has_work, label %ask, label %end
ask:
  %place = getelementptr i8, ptr %waiting, i64 %thread
  %flag = load i8, ptr %place
  %waits = icmp ne i8 %flag, 0
  br i1 %waits, label %visit, label %end
visit:
  %turns = load i32, ptr %allowed
  %fuel = sext i32 %turns to i64
  store i64 %thread, ptr %shown
  %left = call i64 @visit(ptr %words, ptr null, ptr %shown, ptr %leaves, i64 %fuel)
  br label %end
end:
  ret void
}}
"""
# Numbers too small to be normal are slow, and XLA takes them for zero too.
_FLUSHING = {
    "x86_64": (
        "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)",
        """%usual = alloca i32
  %flushing = alloca i32
  call void @llvm.x86.sse.stmxcsr(ptr %usual)
  %mode = load i32, ptr %usual
  %changed = or i32 %mode, 32832
  store i32 %changed, ptr %flushing
  call void @llvm.x86.sse.ldmxcsr(ptr %flushing)""",
        "call void @llvm.x86.sse.ldmxcsr(ptr %usual)",
    ),
    "aarch64": (
        "declare i64 @llvm.aarch64.get.fpcr()\ndeclare void @llvm.aarch64.set.fpcr(i64)",
        """%usual = call i64 @llvm.aarch64.get.fpcr()
  %flushing = or i64 %usual, 16777216
  call void @llvm.aarch64.set.fpcr(i64 %flushing)""",
        "call void @llvm.aarch64.set.fpcr(i64 %usual)",
    ),
}


class Module(NamedTuple):
    text: str
    scratch_bytes: int
    words: int
    vectorises: bool
    """Whether LLVM is to find the lanes itself, in the loops over one member's cells."""
    keeps_order: bool
    """Whether our order of instructions beats LLVM's, which saves registers above all."""


def module(analysis: Analysis, target: Target, lanes: int, words: int, float_bits: int) -> Module:
    vectors = max(1, lanes * float_bits // (8 * target.vector_bytes))

    def written(shared: dict[Memory, Memory]) -> tuple[Text, Storage, Writer]:
        text = Text(lanes, 1 if target.has_masks else float_bits)
        storage = Storage(text, on_stack=target.is_gpu)
        (writer := Writer(analysis, text, storage, vectors, shared)).write(analysis.roots)
        return text, storage, writer

    text, storage, writer = written({})
    if shared := writer.accesses.shared():
        text, storage, writer = written(shared)
    leaves, fuel = analysis.roots
    flags = text.spread(converted(text, writer.values[leaves], np.dtype(np.uint8)), lanes > 1)
    arguments = "ptr %words, ptr noalias %scratch, ptr %shown, ptr %leaves, i64 %fuel"
    if target.is_gpu:
        entry, inlining = _GPU_ENTRY.format(words=words), "alwaysinline"
    else:
        declared, enter, leave = _FLUSHING.get(target.family, ("", "", ""))
        entry = declared + _PROCESSOR_ENTRY.format(lanes=lanes, enter=enter, leave=leave)
        inlining = "noinline alignstack(64)"
    lines = [
        f"define internal i64 @visit({arguments}) {inlining} #0 {{",
        "start:",
        f"%member = load {text.vector('i64', lanes > 1)}, ptr %shown, align 8",
        *text.opening,
        *text.lines,
        f"store {text.typed(flags)}, ptr %leaves, align 1",
        f"ret i64 {writer.values[fuel].text}",
        "}",
        entry,
        *text.helpers.values(),
        f"attributes #0 = {{ nounwind {target.attributes} }}",
        *storage.metadata,
    ]
    vectorises, keeps_order = (
        lanes == 1 and analysis.has_loops,
        target.family == "x86_64" and vectors < 8,
    )
    return Module("\n".join(lines), storage.scratch_bytes, words, vectorises, keeps_order)
