"""The kernels of a large case, compiled for other systems, need no symbol that is missing there.

LLVM ends the process when it cannot compile or link, so that work is done in a child.
"""

import os
import struct
import subprocess
import sys

import pytest

from tieline.kernels.codegen.jit import STACK_PROBE

# llvmlite adds "-elf" to the triple on Windows, where its linker reads no other format.
TARGETS = {
    "windows-avx512": ("x86_64-pc-windows-msvc-elf", "skylake-avx512", 8),
    "windows-avx2": ("x86_64-pc-windows-msvc-elf", "haswell", 4),
    "windows-arm64": ("aarch64-pc-windows-msvc-elf", "generic", 2),
    "linux-arm64": ("aarch64-unknown-linux-gnu", "generic", 2),
    "macos-arm64": ("arm64-apple-darwin23", "apple-m1", 2),
}

COMPILE = """
import sys
from pathlib import Path
import llvmlite.binding as llvm
import tieline
from tieline.kernels.codegen import jit

folder, triple, cpu, *cases = sys.argv[1:]
texts, for_this_system = [], jit._object_code
jit._object_code = lambda key, text: texts.append(text) or for_this_system(key, text)
for case in cases:
    name, mode, *dyr = case.split("|")
    tieline.simulate(tieline.load(name, dyr=dyr[0] if dyr else None), mode=mode, t_end=0.01)
llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, opt=2, jit=True)
for k, text in enumerate(texts):
    module = llvm.parse_assembly(text)
    module.triple = triple.removesuffix("-elf")
    Path(folder, f"{k}.o").write_bytes(machine.emit_object(module))
"""


def elf_symbols(code):
    """Each symbol's name, and whether the object defines it."""
    (first,), (size, count) = (struct.unpack_from(f, code, k) for f, k in [("<Q", 40), ("<HH", 58)])
    sections = [struct.unpack_from("<IIQQQQI", code, first + k * size) for k in range(count)]
    *_, start, length, names = next(section for section in sections if section[1] == 2)  # SYMTAB
    for name, _, _, section, *_ in struct.iter_unpack("<IBBHQQ", code[start : start + length]):
        yield code[sections[names][4] + name :].split(b"\0", 1)[0].decode(), section != 0


def mach_o_symbols(code):
    command = 32
    while (header := struct.unpack_from("<II", code, command))[0] != 2:  # LC_SYMTAB
        command += header[1]
    start, count, names = struct.unpack_from("<III", code, command + 8)
    for name, kind, *_ in struct.iter_unpack("<IBBHQ", code[start : start + 16 * count]):
        yield code[names + name :].split(b"\0", 1)[0].decode(), kind & 0x0E != 0


def needed_from_outside(folder, target, cases):
    triple, cpu, width = TARGETS[target]
    done = subprocess.run(
        [sys.executable, "-c", COMPILE, str(folder), triple, cpu, *cases],
        env=os.environ | {"TIELINE_VECTOR_WIDTH": str(width)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    read = mach_o_symbols if "apple" in triple else elf_symbols
    symbols = [symbol for path in folder.glob("*.o") for symbol in read(path.read_bytes())]
    assert any(name.endswith("_correct") and defined for name, defined in symbols)
    return {name for name, defined in symbols if name and not defined}


@pytest.mark.parametrize("target", TARGETS)
def test_kernels_need_nothing_but_the_stack_probe_of_windows(target, tmp_path):
    needed = needed_from_outside(tmp_path, target, ["ieee39|phasor", "microgrid|emt"])
    assert needed <= ({STACK_PROBE} if "windows" in target else set())
    if target == "windows-avx512":  # these frames are over a page, and must not skip the guard page
        assert needed == {STACK_PROBE}


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
def test_the_kernels_of_2000_buses_link_too(target, tmp_path, reference):
    system = reference / "psse/systems/activsg2000"
    case = f"{system / 'case.raw'}|phasor|{system / 'case.dyr'}"
    allowed = {STACK_PROBE} if "windows" in target else set()
    assert needed_from_outside(tmp_path, target, [case]) <= allowed
