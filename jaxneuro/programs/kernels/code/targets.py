"""The processors and GPUs that LLVM compiles for."""

import functools
import threading
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from llvmlite.binding import TargetMachine

_starting = threading.Lock()


@functools.cache
def llvm() -> Any:
    """llvmlite's bindings, ready for use."""
    from llvmlite import binding

    with _starting:
        binding.initialize_all_targets()
        binding.initialize_all_asmprinters()
    return binding


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str = ""

    @property
    def family(self) -> str:
        return self.triple.partition("-")[0].replace("arm64", "aarch64")

    @property
    def is_gpu(self) -> bool:
        return self.family == "nvptx64"

    @property
    def is_windows(self) -> bool:
        return "windows" in self.triple

    def _has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def has_masks(self) -> bool:
        return self._has("avx512vl")

    @property
    def vector_bytes(self) -> int:
        return 64 if self.has_masks else 32 if self._has("avx2") else 16

    @property
    def attributes(self) -> str:
        """Of a function. Left alone, LLVM uses half of an AVX-512 register."""
        return '"prefer-vector-width"="512" "min-legal-vector-width"="512"' * self.has_masks

    def machine(self, level: int) -> "TargetMachine":
        settings = {}
        if self.is_windows:
            settings = {"jit": True, "codemodel": "jitdefault"}
        elif not self.is_gpu:  # Otherwise every constant takes a register for its address.
            settings = {"reloc": "pic", "codemodel": "small"}
        target = llvm().Target.from_triple(self.triple)
        return target.create_target_machine(self.cpu, self.features, level, **settings)


@functools.cache
def host() -> Target:
    binding = llvm()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # The system does not tell, so the processor's name must do.
        features = ""
    return Target(binding.get_process_triple(), binding.get_host_cpu_name(), features)


def gpu(capability: int) -> Target:
    """80 stands for NVIDIA's compute capability 8.0. Later GPUs run its code too."""
    return Target("nvptx64-nvidia-cuda", f"sm_{capability}")
