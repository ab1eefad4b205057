"""From a module's text to a target's code."""

import threading

from .cache import cached
from .modules import Module
from .targets import Target, llvm

_emitting = threading.Lock()


def compiled(module: Module, target: Target, level: int = 2, *, as_text: bool = False) -> bytes:
    """An object file, or assembly. `level` is LLVM's, from 0 to 3."""
    settings = target, level, as_text, module.vectorises, module.keeps_order
    key = f"{settings} {llvm().llvm_version_info} {module.text}"
    return cached(key, lambda: _emitted(module, target, level, as_text))


def _emitted(module: Module, target: Target, level: int, as_text: bool) -> bytes:
    binding, machine = llvm(), target.machine(level)
    parsed = binding.parse_assembly(module.text, binding.create_context())
    parsed.triple, parsed.data_layout = target.triple, str(machine.target_data)
    parsed.verify()
    # The graph has been simplified already, so most modules only have their helpers inlined.
    is_thorough = level > 0 and (module.vectorises or target.is_gpu)
    tuning = binding.create_pipeline_tuning_options(speed_level=2 * is_thorough)
    tuning.loop_vectorization = tuning.loop_interleaving = is_thorough
    tuning.loop_unrolling = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(parsed, passes)
    # LLVM's scheduler has only this switch, which all users of llvmlite in the process share.
    with _emitting:
        binding.set_option("", f"-enable-misched={not module.keeps_order:d}")
        try:
            return (
                machine.emit_assembly(parsed).encode() if as_text else machine.emit_object(parsed)
            )
        finally:
            binding.set_option("", "-enable-misched=1")
