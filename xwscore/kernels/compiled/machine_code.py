"""Load machine code into this process, from disk if it is there. That needs llvmlite alone."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from llvmlite import binding

from xwscore.kernels import cache


class MachineCode(NamedTuple):
    """An object file, which calls nothing outside itself but the C library."""

    function: str
    """The name of its entry point."""
    content: bytes


# With each address, the LLVM engine that owns the code, and the bytes that LLVM reads in place.
_loaded: dict[Hashable, tuple[int, Any, MachineCode]] = {}
_lock = threading.RLock()


def address(key: Hashable, build: Callable[[], MachineCode]) -> int:
    """Where a function lies, for as long as this process lives. It is built only if need be."""
    with _lock:
        if key not in _loaded:
            code = _stored_or_built((key, _processor()), build)
            machine = binding.Target.from_triple(
                binding.get_process_triple()
            ).create_target_machine()
            engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
            engine.add_object_file(binding.ObjectFileRef.from_data(code.content))
            engine.finalize_object()
            if not (found := engine.get_function_address(code.function)):
                raise RuntimeError(f"the machine code lacks its function {code.function}")
            _loaded[key] = found, engine, code
        return _loaded[key][0]


def _stored_or_built(key: Hashable, build: Callable[[], MachineCode]) -> MachineCode:
    if (stored := cache.load(key)) is not None:
        function, _, content = stored.partition(b"\n")
        return MachineCode(function.decode(), content)
    code = build()
    cache.store(key, code.function.encode() + b"\n" + code.content)
    return code


@functools.cache
def _processor() -> tuple[str, str, str]:
    """Set LLVM up for this processor, and tell it from any other whose code might not run here."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # On some systems LLVM knows only the name.
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features
