"""Our own parsers, as functions of any bytes. Each must succeed, or raise one of our errors.

A target returns how many of its inputs it read to the end.
"""

import contextlib
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np

import gpusketch as gs
from gpusketch.formats import file as files
from gpusketch.sketches.sketch import declaration_of

DATA = Path(__file__).parents[1] / "data"
KEPT = sorted(DATA.glob("*.safetensors"))
SAVED = [files.decode(path.read_bytes(), "") for path in KEPT]
ODD = [None, True, -1, 0, 1, 2, 2**31, 2**64, 10**400, 0.5, 1e-320, 1e308, "", "proved", [], {}]
ODD_NUMBERS = [0, 1, -1, 2**31 - 1, 2**62, -(2**63), np.nan, np.inf, 1e308]


@contextlib.contextmanager
def _only_our_errors():
    with warnings.catch_warnings(), contextlib.suppress(gs.SketchError):
        warnings.simplefilter("ignore", gs.SketchWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


def loader(data):
    """Random bytes never pass the checksum, so they also serve as edits to a sound file."""
    return saved_files(data, _edited(data))


def saved_files(*candidates):
    n_read = 0
    for candidate in candidates:
        with _only_our_errors():
            sketch = gs.from_bytes(candidate, "cpu")
            assert gs.from_bytes(sketch.to_bytes(), "numpy") == sketch
            _use(sketch)
            sketch.to_bytes()
            n_read += 1
    return n_read


def _use(sketch):
    if isinstance(sketch, gs.SketchTable):
        sketch.answers()
        sketch.rollup([]).answers()
        sketch.to_arrow()
    elif isinstance(sketch, gs.Profile):
        str(sketch.compare(sketch + sketch))
        sketch.to_arrow()
    else:
        is_cube = isinstance(sketch, gs.Grouped)
        declared = declaration_of(sketch.template if is_cube else sketch)
        for answer in declared.answers.values():
            answer.ask(sketch)
        plain = sketch.total() if is_cube else sketch
        declared.details(plain, 1)
        plain.update(*[0] * declared.key_columns)


def _edited(data):
    saved = SAVED[sum(data[:1]) % len(SAVED)]
    parameters = dict(saved.parameters)
    scalars = dict(saved.scalars)
    arrays = {name: array.copy() for name, array in saved.arrays.items()}
    edits, _, text = data[1:].partition(b"\xff")
    for kind, place, value in zip(*[iter(edits[:12])] * 3, strict=False):
        target = (parameters, scalars, arrays, arrays)[kind % 4]
        if not target:
            continue
        name = sorted(target)[place % len(target)]
        if target is not arrays:
            target[name] = ODD[value % len(ODD)]
        elif kind % 4 == 2:
            with np.errstate(all="ignore"):
                number = np.array(ODD_NUMBERS[value % len(ODD_NUMBERS)]).astype(arrays[name].dtype)
            arrays[name].ravel()[:: 1 + kind // 4] = number
        else:
            arrays[name] = arrays[name].ravel()[:value].copy()
    if text and "candidate_keys" in arrays:
        with contextlib.suppress(ValueError, RecursionError):
            kind, _, value = text.decode().partition(":")
            text = json.dumps([[kind, json.loads(value) if value[:1] in "[{" else value]]).encode()
        arrays |= {"candidate_keys": np.frombuffer(text, np.uint8), "candidate_counts": np.ones(1)}
    return files.encode(files.Saved(saved.kind, parameters, scalars, arrays))


def text(data):
    """The first byte picks the file's name and the options."""
    choice = sum(data[:1])
    options = [{}, {"columns": "k"}, {"key_type": "number"}, {"key_type": "date"}, {"quote": ""}][
        choice % 5
    ]
    with tempfile.TemporaryDirectory() as folder, _only_our_errors():
        path = Path(folder, ["a.csv", "a.txt", "a.jsonl"][choice // 5 % 3])
        path.write_bytes(data[1:])
        for batch in gs.read_batches(path, **options):
            batch.validate(full=True)
        return 1
    return 0


def image(data):
    with _only_our_errors():
        sketch = gs.from_datasketches(data, backend="cpu")
        assert gs.from_datasketches(sketch.to_datasketches(), backend="cpu") == sketch
        assert (sketch + sketch.update(1)).count().upper > 0
        return 1
    return 0


TARGETS = {"loader": loader, "text": text, "image": image, "saved": saved_files}
SEEDS = {
    "image": [path.read_bytes() for path in sorted((DATA / "datasketches").iterdir())],
    "loader": [
        *(path.read_bytes() for path in KEPT if path.stat().st_size < 4096),
        *(bytes([i]) for i in range(len(KEPT))),  # Each file, however large, with no edit.
        *(
            bytes([i]) + b"\xff" + key
            for i, path in enumerate(KEPT)
            if "_v1" in path.name
            for key in (b'datetime64:[5,"s",1]', b"decimal:1.5", b'tuple:[["int","0x1"]]')
        ),
    ],
    "text": [
        bytes([choice]) + rows
        for choice in range(15)
        for rows in (
            b'Title\n\nk;v\n"a\n""";1,5\n;\n',
            "k\tv\r\né\t2024-01-02\r\n".encode("utf-16"),
            b'{"k": 1}\n{"k": "a", "v": [1.5]}\n',
        )
    ],
}
