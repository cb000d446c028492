"""Counts each hot kernel's SASS, and models what bounds it. Nothing here is measured on a GPU.

Registers and occupancy are the shipped kernel's. Instructions are those of its main loop, compiled
with the usual arguments as constants so that it has one path: int64 keys, no weights or mask.
"""

import importlib.util
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from gpusketch.backends.cuda import source
from gpusketch.backends.cuda.signatures import kernels
from tests import nvrtc

USUAL = (
    "updates.keys.element = Element::kI64, updates.keys.stride = 8, updates.missing.data = nullptr;"
    "updates.keys.data = static_cast<const char*>(__builtin_assume_aligned(updates.keys.data, 16));"
)
UNIT = USUAL + "updates.weights.data = nullptr;"
SUMMED = USUAL + "updates.weights.element = Element::kF64, updates.weights.stride = 8;"


# So that one pass through the main loop is one key, or one pair, with all of its rows.
REWRITES = {
    "for (u32 row = first; row < last": '_Pragma("unroll") for (u32 row = first; row < last',
    "blockIdx.y * rows_per_block": "0",
    **{
        loop: f'_Pragma("unroll 1") {loop}'
        for loop in ("for (i64 i = first; i < end", "for (i64 row = first_index()", "for (i64 pair")
    },
}
FIVE_ROWS = UNIT + "hashes.depth = 5;"


class Probe(NamedTuple):
    kernel: str
    what: str
    constants: str
    passes_a_key: float
    atomics_a_key: int = 0
    """The count must find these, or it has found the wrong loop."""
    threads: int = 256
    shared_bytes: int = 0


PROBES = [
    Probe(
        "scatter_signed_shared",
        "CountSketch",
        FIVE_ROWS + "rows_per_block = 5;",
        1 / 2,
        5,
        1024,
        151_460,
    ),
    Probe("scatter_signed_global_whole", "CountSketch, wide", FIVE_ROWS, 1 / 2, 5),
    Probe("scatter_max_shared", "HyperLogLog", UNIT, 1, 1, 512, 65_536),
    Probe("scatter_key_cells", "L0Sketch", UNIT, 1 / 2, 3),
    Probe("min_hashes", "MinHash, 128", SUMMED, 128),
    Probe("sum_columns", "Cauchy, 1,024", SUMMED + "matrix.law = Law::kCauchy;", 1024),
    Probe("sum_signs_whole", "AMSSketch", SUMMED, 1225),
]


class Gpu(NamedTuple):
    """NVIDIA's published peaks. Rates a clock are for one multiprocessor."""

    architecture: int
    multiprocessors: int
    hertz: float
    doubles_a_clock: int
    memory_bytes_a_second: float
    bus_bytes_a_second: float


GPUS = {
    "A100": Gpu(80, 108, 1.41e9, 32, 1.555e12, 32e9),
    "H100": Gpu(90, 132, 1.98e9, 64, 3.35e12, 64e9),
}
INTEGERS_A_CLOCK = 64
SHARED_ATOMICS_A_CLOCK = 32 / 3.5  # Of 32 random addresses, about 3.5 meet in the fullest bank.
GLOBAL_ATOMICS_A_SECOND = 32e9  # Assumed: what CUB's histogram reports on a B200.
# Threads and shared memory of a multiprocessor.
ROOM = {80: (2048, 164 * 1024), 90: (2048, 228 * 1024), 120: (1536, 100 * 1024)}


class Counts(NamedTuple):
    instructions: float
    doubles: float
    shared_atomics: float
    global_atomics: float
    registers: int
    occupancy: float


def disassemble(code: str, architecture: int) -> tuple[str, str]:
    """The SASS and the compiler's log."""
    options = [
        *source.OPTIONS,
        "-ftz=true",
        f"-arch=sm_{architecture}",
        "--ptxas-options=-v",
        "--no-cache",
    ]
    cubin, log = nvrtc.compile_source(13, code, options, "CUBIN")
    roots = importlib.util.find_spec("nvidia").submodule_search_locations
    tool = next(path for root in roots for path in Path(root).glob("*/bin/nvdisasm"))
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        Path(file.name).write_bytes(cubin)
        return subprocess.check_output([os.fspath(tool), "-c", file.name], text=True), log


def loops_of(sass: str, kernel: str) -> list[list[str]]:
    """The opcodes between each backward branch and its target."""
    text = sass.partition(f"\n.text.{kernel}:")[2].partition("//-----")[0]
    labels, opcodes, loops = {}, [], []
    for label, opcode, operands in re.findall(
        r"^(\.L\w+):|\*/\s+(?:@!?\w+ )?([A-Z][\w.]+)(.*);", text, re.M
    ):
        if label:
            labels[label] = len(opcodes)
            continue
        opcodes.append(opcode)
        target = re.search(r"\((\.L\w+)\)", operands)
        if opcode.startswith("BRA") and target and target[1] in labels:
            loops.append(opcodes[labels[target[1]] :])
    return loops


def tally(loop: list[str], pattern: str) -> int:
    return sum(bool(re.match(pattern, opcode)) for opcode in loop)


def count(probe: Probe, architecture: int) -> Counts:
    code = source.assemble(kernels()[probe.kernel].stem)
    log = disassemble(code, architecture)[1]
    registers = int(re.search(rf"for {probe.kernel}\n.*\n.*Used (\d+) registers", log)[1])
    fixed = re.sub(rf"\b{probe.kernel}\([^)]*\) {{", lambda head: head[0] + probe.constants, code)
    for old, new in REWRITES.items():
        fixed = fixed.replace(old, new)
    loop = min(
        (
            loop
            for loop in loops_of(disassemble(fixed, architecture)[0], probe.kernel)
            if tally(loop, r"LDG.*\.(64|128)")
            and tally(loop, r"IMAD\.WIDE\.U32")
            and tally(loop, "ATOM|RED") * probe.passes_a_key >= probe.atomics_a_key
        ),
        key=len,
    )
    instructions, doubles = (
        tally(loop, each) * probe.passes_a_key for each in (".", "D(ADD|MUL|FMA)")
    )
    atomics = (probe.atomics_a_key, 0) if probe.shared_bytes else (0, probe.atomics_a_key)
    most_threads, most_shared = ROOM[architecture]
    shared = probe.shared_bytes if probe.shared_bytes < most_shared else probe.shared_bytes * 3 // 5
    by_registers = 65536 // (-(-registers // 8) * 8 * probe.threads)
    blocks = min(most_threads // probe.threads, by_registers, most_shared // (shared + 1024))
    return Counts(instructions, doubles, *atomics, registers, blocks * probe.threads / most_threads)


def bounds(counts: Counts, gpu: Gpu) -> dict[str, float]:
    """Keys a second that each resource allows, for input on the device."""
    clocks = gpu.multiprocessors * gpu.hertz
    demands = {
        "instructions": (counts.instructions - counts.doubles) / (INTEGERS_A_CLOCK * clocks),
        "float64": counts.doubles / (gpu.doubles_a_clock * clocks),
        "shared atomics": counts.shared_atomics / (SHARED_ATOMICS_A_CLOCK * clocks),
        "global atomics": counts.global_atomics / GLOBAL_ATOMICS_A_SECOND,
        "memory": 8 / gpu.memory_bytes_a_second,
    }
    return {name: 1 / seconds for name, seconds in demands.items() if seconds}


def main() -> None:
    found = {probe: {each: count(probe, each) for each in ROOM} for probe in PROBES}
    print(
        "| kernel | for | instructions a key | atomics | registers | occupancy |\n"
        + "|---" * 6
        + "|"
    )
    for probe, by_architecture in found.items():
        counts = list(by_architecture.values())
        cells = (
            " / ".join(f"{each.instructions:,.0f}" for each in counts),
            f"{counts[0].shared_atomics + counts[0].global_atomics:g}",
            " / ".join(str(each.registers) for each in counts),
            " / ".join(f"{each.occupancy:.0%}" for each in counts),
        )
        print(f"| `{probe.kernel}` | {probe.what} | {' | '.join(cells)} |")
    print("\n| modelled | GPU | G keys/s | bound by | from the host | 10^12 keys, 8 GPUs |")
    print("|---" * 6 + "|")
    for probe in PROBES:
        for name, gpu in GPUS.items():
            limits = bounds(found[probe][gpu.architecture], gpu)
            cause = min(limits, key=limits.__getitem__)
            rate, from_host = limits[cause], min(limits[cause], gpu.bus_bytes_a_second / 8)
            seconds = 1e12 / 8 / from_host
            rounded = float(f"{rate / 1e9:.2g}")
            cells = f"{rounded:g} | {cause} | {from_host / 1e9:.2g} | {seconds:,.0f} s"
            print(f"| {probe.what} | {name} | {cells} |")


if __name__ == "__main__":
    main()
