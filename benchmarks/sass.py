"""Counts the machine instructions of the hot kernels' loops.

Registers are the shipped kernel's. The loops are compiled with the usual arguments as constants, so
that each has one path: int64 keys, no weights or mask, one group, whole tiles, float16 points.
"""

import importlib.util
import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from gpusketch.backends.cuda import source
from gpusketch.backends.cuda.signatures import kernels
from tests import nvrtc

_KEYS = (
    "updates.keys.element = Element::kI64, updates.keys.stride = 8, updates.missing.data = nullptr;"
)
_UNIT = _KEYS + "updates.weights.data = nullptr;"
_ONE_GROUP = "places.numbers = nullptr;"
_MIXED = _UNIT + "__builtin_assume(hashing.key != nullptr);"
_WEIGHTED = _KEYS + (
    "updates.weights.element = Element::kF64, updates.weights.stride = 8;"
    "__builtin_assume(updates.weights.data != nullptr);"
)
_VALUES = _UNIT + "updates.keys.element = Element::kF64, is_raw = 1;"
_HALVES = "points.element = Element::kF16, points.column_stride = 2;"
_UNROLLED = (
    "for (u32 row = 0; row < hashes.depth",
    "for (u32 round = 0;",
)
_ROLLED = (
    "for (i64 i = first",
    "for (i64 row = first_index()",
    "for (; tile < updates.length",
    "for (u32 component = threadIdx.x",
    "for (u32 i = first + threadIdx.x",
)
# So that one pass through a main loop is one key, or one pair, with all of its rows.
_REWRITES = {
    "if (tile < 0 || tile + kTile > updates.length)": "if (false)",
    "is_vector_ && !rows.absent": "true",
    # Keys that seldom repeat, or that are mostly above theta.
    "[0] != 0)) > 1)) return;": "[0] != 0)) > 1)) return; __trap();",
    "!batch.weights[i]) continue;\n      if (atomicExch": (
        "!batch.weights[i]) continue; __trap(); if (atomicExch"
    ),
    **{loop: f'_Pragma("unroll") {loop}' for loop in _UNROLLED},
    **{loop: f'_Pragma("unroll 1") {loop}' for loop in _ROLLED},
}


class Probe(NamedTuple):
    kernel: str
    item: str
    constants: str
    loops: dict[str, float]
    """For each loop, patterns of opcodes that it holds; and a thread's passes through it for an
    item."""
    shared_atomics: float = 0
    global_atomics: float = 0
    nbytes: float = 8
    """That an item reads or writes."""


def _law(name: str) -> str:
    return f"matrix.law = Law::k{name};"


_HASH = r"LDG.*\.(64|128) IMAD"
_TILE = r"LDG.*\.128"
_ENTRY = "an entry, 8 rows"
PROBES = {
    # A pass through the outer loop is four keys, and includes one pass through a row's loop.
    "CountSketch": Probe(
        "scatter_signed_shared",
        "a key",
        _UNIT,
        {f"{_TILE} ATOMS": 1 / 4, "ATOMS IMAD.HI": 4 / 4},
        5,
    ),
    # Two blocks of rows each read every key.
    "CountSketch, real weights": Probe(
        "scatter_signed_shared_real",
        "a key",
        _WEIGHTED,
        {f"{_TILE} ATOMS MATCH": 2 / 4, "ATOMS IMAD.HI": 3 / 4},
        10,
        nbytes=32,
    ),
    "CountSketch, wide": Probe(
        "scatter_signed_global_whole",
        "a key",
        _UNIT,
        {f"{_TILE} RED MATCH": 1 / 4, "RED IMAD.HI": 4 / 4},
        0,
        5,
    ),
    "query": Probe(
        "estimate_signed",
        "a key",
        _UNIT + _ONE_GROUP + "hashes.depth = 5;",
        {f"{_HASH} STG": 1},
        nbytes=32,
    ),
    "HyperLogLog": Probe("scatter_max_shared", "a key", _MIXED, {f"{_TILE} ATOMS": 1 / 8}, 1),
    "ThetaSketch": Probe("least_hashes", "a key", _MIXED, {f"{_TILE} IMAD": 1 / 8}),
    "QuantileSketch, finding pages": Probe(
        "value_pages", "a value", _VALUES, {f"{_TILE} ATOMS": 1 / 8}, 1
    ),
    "QuantileSketch, counting": Probe(
        "scatter_values_shared", "a value", _VALUES, {f"{_TILE} ATOMS": 1 / 8}, 1
    ),
    "L0Sketch": Probe(
        "scatter_key_cells", "a key", _UNIT + _ONE_GROUP, {f"{_TILE} ATOM MATCH": 1 / 4}, 0, 3
    ),
    "DiffSketch": Probe(
        "spread_key_cells",
        "a key",
        _UNIT + _ONE_GROUP,
        {f"{_TILE} ATOM MATCH": 1 / 4, "ATOM IMAD": 3},
        0,
        15,
    ),
    "GraphSketch, 2^17 vertices": Probe(
        "scatter_edge_cells", "an edge", _UNIT + "shape.rounds = 17;", {f"{_HASH} ATOM": 1}, 0, 102
    ),
    "MomentSampler": Probe("count_from", "a key", _UNIT, {f"{_HASH} RED": 1}),
    "MinHash, 128": Probe("min_hashes", "a distinct key", _WEIGHTED + _ONE_GROUP, {_HASH: 128}),
    "Cauchy, 1,024": Probe(
        "sum_columns",
        "a distinct key",
        _WEIGHTED + _ONE_GROUP + _law("Cauchy"),
        {f"{_HASH} DFMA": 1024},
    ),
    "AMSSketch": Probe("sum_signs_whole", "a distinct key", _WEIGHTED + _ONE_GROUP, {_HASH: 1225}),
    "Rademacher, tensor cores": Probe(
        "project_tensor_float16", _ENTRY, _HALVES + _law("Rademacher"), {"HMMA": 1 / 128}, nbytes=0
    ),
    "Rademacher, plain": Probe(
        "project_dense_float32", _ENTRY, _HALVES + _law("Rademacher"), {"FFMA": 1 / 4}, nbytes=0
    ),
    "Gaussian": Probe(
        "project_dense_float32", _ENTRY, _HALVES + _law("Gaussian"), {"FFMA DMUL": 1 / 2}, nbytes=0
    ),
    # A pass is 32 features of one block and one row.
    "sparse": Probe(
        "project_owned_float32",
        "a non-zero entry, 8 rows",
        _HALVES,
        {"HADD2 IMAD.HI FFMA LDS LDG": 8 / 32},
        nbytes=0,
    ),
    # 32 numbers make a pass through the loads and through each of three radix-32 loops. A column's
    # code serves all eight rows, and there is a component for every eight columns.
    "Hadamard": Probe(
        "project_hadamard_float32",
        "a feature, 8 rows",
        _HALVES + "bits = 15;",
        {r"STS\.U16": 1, f"{_TILE} STS": 8 / 32, "160*FADD": 3 * 8 / 32, "RED": 1},
        0,
        1,
        16,
    ),
    "adjoint, Rademacher": Probe(
        "project_back_float32", _ENTRY, _law("Rademacher"), {"FFMA LDG": 1 / 2}, nbytes=0
    ),
}


class Counts(NamedTuple):
    instructions: float
    doubles: float
    registers: int


def count(probe: Probe, architecture: int) -> Counts:
    log = _compiled(source.assemble(kernels()[probe.kernel].stem), architecture)[1]
    registers = int(re.search(rf"for {probe.kernel}\n.*\n.*Used (\d+) registers", log)[1])
    instructions = doubles = 0.0
    for loop, passes in hot_loops(probe, architecture):
        instructions += passes * len(loop)
        doubles += passes * tally(loop, "D(ADD|MUL|FMA)")
    return Counts(instructions, doubles, registers)


def hot_loops(probe: Probe, architecture: int) -> list[tuple[list[str], float]]:
    """For each of the probe's patterns, the opcodes of the shortest loop that holds them all, and
    the passes through it."""
    loops = _loops_of(_compiled(with_constants(probe), architecture)[0], probe.kernel)
    loops.sort(key=len)
    return [
        (next(loop for loop in loops if all(_holds(loop, p) for p in patterns.split())), passes)
        for patterns, passes in probe.loops.items()
    ]


def with_constants(probe: Probe) -> str:
    code = source.assemble(kernels()[probe.kernel].stem)
    code = re.sub(rf"\b{probe.kernel}\([^)]*\) {{", lambda head: head[0] + probe.constants, code)
    for old, new in _REWRITES.items():
        code = code.replace(old, new)
    return code


@cache
def _compiled(code: str, architecture: int) -> tuple[str, str]:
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


def _loops_of(sass: str, kernel: str) -> list[list[str]]:
    """The opcodes between each backward branch and its target."""
    text = sass.partition(f"\n.text.{kernel}:")[2].partition("//-----")[0]
    labels = {}
    opcodes = []
    loops = []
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


def _holds(loop: list[str], pattern: str) -> bool:
    """A pattern such as "160*FADD" asks for at least that many."""
    least, opcode = re.fullmatch(r"(?:(\d+)\*)?(.*)", pattern).groups(1)
    return tally(loop, opcode) >= int(least)


def tally(loop: list[str], pattern: str) -> int:
    return sum(bool(re.match(pattern, opcode)) for opcode in loop)
