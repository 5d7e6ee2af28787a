"""Compiles LLVM IR for this processor, keeps the objects on disk, and calls them from numba.

TIELINE_CACHE_DIR moves the cache. TIELINE_VECTOR_WIDTH (1, 2, 4 or 8) overrides the width.
"""

import ctypes
import hashlib
import os
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import platformdirs
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...errors import InputError
from .ir import Writer

NAME = "NAME_"  # every function's name starts with it; loading makes that unique
# Windows grows a stack one page at a time, so LLVM has a kernel with over 4 kB of it call this
# routine first. It is the only symbol that a kernel takes from outside, on any system.
STACK_PROBE = "__chkstk"
_lock = threading.Lock()
_loaded: dict[str, dict[str, int]] = {}


@cache
def _features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


def vector_width() -> int:
    """How many doubles this processor works on at once."""
    setting = os.environ.get("TIELINE_VECTOR_WIDTH", "").strip()
    if setting not in ("", "1", "2", "4", "8"):
        raise InputError(f"{setting!r} is not a width", "Use 1, 2, 4 or 8.", "TIELINE_VECTOR_WIDTH")
    return int(setting or (8 if "+avx512f" in _features() else 4 if "+avx" in _features() else 2))


@cache
def _machines() -> tuple[Any, Any]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    options = {"cpu": llvm.get_host_cpu_name(), "features": _features(), "opt": 2, "jit": True}
    compiler, owned = (target.create_target_machine(**options) for _ in range(2))
    linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), owned)
    if sys.platform == "win32" and not llvm.address_of_symbol(STACK_PROBE):
        probe = ctypes.cast(ctypes.WinDLL("ntdll")[STACK_PROBE], ctypes.c_void_p)
        llvm.add_symbol(STACK_PROBE, probe.value)
    return compiler, linker


def _folder() -> Path:
    return Path(os.environ.get("TIELINE_CACHE_DIR") or platformdirs.user_cache_dir("tieline"))


def _object_code(key: str, text: str) -> bytes:
    path = _folder() / f"{key}.o"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:  # a damaged file is made again
            return stored[32:]
    module = llvm.parse_assembly(text)
    module.triple = llvm.get_process_triple()
    code = _machines()[0].emit_object(module)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        os.replace(draft, path)
    return code


def load(functions: Mapping[str, str], width: int) -> dict[str, int]:
    """The address of each function. `functions` maps names, without NAME, to their IR."""
    text = "\n".join([Writer(width).declarations(), *functions.values()])
    host = llvmlite.__version__ + llvm.get_process_triple() + llvm.get_host_cpu_name() + _features()
    key = hashlib.sha256((host + text).encode()).hexdigest()[:32]
    with _lock:
        if key not in _loaded:
            engine = _machines()[1]
            code = _object_code(key, text.replace(f"@{NAME}", f"@k{key}_"))
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[key] = {
                name: engine.get_function_address(f"k{key}_{name}") for name in functions
            }
        return _loaded[key]


def _call_kernel(context: Any, address: Any, x: Any, code: Any) -> Any:
    """In compiled code, call the kernel at `address` with two more addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, pointer]).as_pointer()
        pointers = [builder.inttoptr(argument, pointer) for argument in arguments[1:]]
        builder.call(builder.inttoptr(arguments[0], kind), pointers)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64), generate


call_kernel: Any = intrinsic(_call_kernel)
