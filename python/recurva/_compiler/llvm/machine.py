"""The processor, as llvmlite sees it."""

from __future__ import annotations

import ctypes
import platform
from functools import cache
from typing import Any, NamedTuple

_X86_LEVELS = {"avx512": "x86-64-v4", "avx2": "x86-64-v3", "baseline": "x86-64"}
_VECTOR_ABI = {8: "e", 4: "d", 2: "b"}  # how glibc names its vector functions on x86-64


class Code(NamedTuple):
    """A function's address, and what owns its memory."""

    address: int
    owner: object


class Machine:
    """Compiles for one of the extension's instruction sets.

    Attributes:
        width: Doubles in a vector register.
        fused: Whether it multiplies and adds with one rounding.
    """

    def __init__(self, llvm: Any, instruction_set: str) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        self._llvm, self._is_x86 = llvm, platform.machine() == "x86_64"
        self.width = {"avx512": 8, "avx2": 4}.get(instruction_set, 2)
        self.fused = instruction_set != "baseline"
        self._processor = _X86_LEVELS[instruction_set] if self._is_x86 else "generic"
        self._tuning = llvm.get_host_cpu_name()

    def library_function(self, name: str, arguments: int, width: int) -> str | None:
        """The symbol of the C library's function on this many lanes, if it has one."""
        if width > 1 and not (self._is_x86 and width <= self.width):
            return None
        symbol = name if width == 1 else f"_ZGV{_VECTOR_ABI[width]}N{width}{'v' * arguments}_{name}"
        if (function := getattr(_library(vector=width > 1), symbol, None)) is None:
            return None
        self._llvm.add_symbol(f"recurva_{symbol}", ctypes.cast(function, ctypes.c_void_p).value)
        return f"recurva_{symbol}"

    def compile(self, text: str, name: str) -> Code:
        """`text` refers to the attributes #0."""
        llvm = self._llvm
        attributes = f'nounwind "min-legal-vector-width"="{64 * self.width}" "tune-cpu"="{self._tuning}"'
        module = llvm.parse_assembly(f"{text}\nattributes #0 = {{ {attributes} }}", llvm.create_context())
        module.triple = llvm.get_process_triple()
        target = llvm.Target.from_triple(module.triple).create_target_machine(
            cpu=self._processor, opt=2, reloc="pic", codemodel="small", jit=True
        )
        # The generator has already folded, shared and hoisted: only the variables remain to put in registers.
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.run(module, llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options()))
        engine = llvm.create_mcjit_compiler(module, target)
        engine.finalize_object()
        return Code(engine.get_function_address(name), engine)


@cache
def _library(*, vector: bool) -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL("libmvec.so.1" if vector else None)
    except OSError:
        return None
