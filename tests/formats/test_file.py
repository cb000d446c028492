import json
import os
import pickle
import stat
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import safetensors
import safetensors.numpy

import gpusketch as gs
from gpusketch.formats import file as files
from tests.helpers import run_python, sketch_of

KEPT = Path(__file__).parents[1] / "data"
KEYS = [-1, 2**63, "ORD", 0.5, date(2013, 1, 1), ("a", 1), None]


def small(weights=(9, -8, 7, 6, 5, 4, 3), **options):
    return sketch_of(KEYS, weights, **{"epsilon": 0.5, "track": 4, "seed": 7} | options)


def same_in_full(left, right):
    facts = ("table", "n_updates", "n_missing", "epsilon", "delta", "track", "seed")
    assert left.table.dtype == right.table.dtype
    assert all(np.array_equal(getattr(left, fact), getattr(right, fact)) for fact in facts)
    assert right.f2().value in left.f2()  # A file keeps only `track` of the counted keys.
    assert right.query(KEYS[:-1]).value in left.query(KEYS[:-1])


@pytest.mark.parametrize("weights", [1, 0.1])
def test_save_then_load(weights, backend, tmp_path):
    sketch = small(weights, backend=backend)
    sketch.save(tmp_path / "s")
    loaded = gs.load(str(tmp_path / "s"), backend=backend)
    assert loaded.backend == backend
    same_in_full(loaded, sketch)
    assert [path.name for path in tmp_path.iterdir()] == ["s"]


def test_an_empty_sketch_loads_and_takes_updates(backend):
    sketch = gs.from_bytes(gs.CountSketch(track=3, backend=backend).to_bytes(), backend=backend)
    assert (sketch.f2().value, sketch.top(3)) == (0, [])
    sketch.update("a", 3)
    assert sketch.f2().value == 9


def test_files_do_not_record_the_back_end(backend):
    assert small(backend=backend).to_bytes() == small(backend="numpy").to_bytes()


@pytest.mark.parametrize(("name", "scale"), [("whole", 1), ("real", 0.25)])
def test_kept_files_open_and_merge_with_new_sketches(name, scale, backend):
    kept = gs.load(KEPT / f"count_sketch_{name}_v1.safetensors", backend=backend)
    fresh = small([scale * weight for weight in (9, -8, 7, 6, 5, 4, 3)], backend=backend)
    same_in_full(kept, fresh)
    assert not (kept - fresh).table.any()
    assert [key for key, _ in kept.top(2)] == KEYS[:2]


def test_a_pickle_opens_where_there_is_no_gpu(backend):
    sketch = small(backend=backend)
    code = (
        f"import pickle; s = pickle.loads({pickle.dumps(sketch)}); print(s.backend, repr(s.f2()))"
    )
    without_gpu = os.environ | {"GPUSKETCH_BACKEND": "auto", "CUDA_VISIBLE_DEVICES": ""}
    assert run_python(code, env=without_gpu) == f"cpu {sketch.f2()!r}"


def test_any_safetensors_reader_opens_a_file(tmp_path):
    small().save(tmp_path / "s")
    with safetensors.safe_open(tmp_path / "s", "numpy") as file:
        assert np.array_equal(file.get_tensor("table"), small().table)
        (entry,) = file.metadata().values()
    assert json.loads(entry)["parameters"]["seed"] == 7


def test_every_cut_and_any_addition_is_refused():
    data = small(epsilon=None, width=4, depth=3).to_bytes()
    for bad in [*(data[:length] for length in range(len(data))), data + b"\0"]:
        with pytest.raises(gs.FileFormatError, match="the data"):
            gs.from_bytes(bad)


def test_every_flipped_bit_is_refused():
    data = small(epsilon=None, width=4, depth=3).to_bytes()
    for bit in range(8 * len(data)):
        altered = bytearray(data)
        altered[bit // 8] ^= 1 << bit % 8
        with pytest.raises(gs.FileFormatError):
            gs.from_bytes(altered)


def header_of(text):
    return len(text).to_bytes(8, "little") + text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "not a gpusketch sketch: it has only 0 bytes"),
        (b"key,weight\na,1\n", "not a gpusketch sketch: it starts with b'key,"),
        (pickle.dumps(list(range(9))), "not a gpusketch sketch"),
        (safetensors.numpy.save({"table": np.ones(3)}), "safetensors file of something else"),
        ((2**60).to_bytes(8, "little") + b"{}", "not a gpusketch sketch"),
        (header_of(b'{"a":' + b"[" * 50_000), "header cannot be read"),
        (header_of(b'{"__metadata__":{"gpusketch":"[]"}}'), "header cannot be read"),
        (header_of(b'{"__metadata__":{"gpusketch":"{\\"format\\":99}"}}'), "version 99.*upgrade"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_foreign_files_are_refused(data, message, tmp_path):
    (tmp_path / "other").write_bytes(data)
    with pytest.raises(gs.FileFormatError, match=f"other .*{message}"):
        gs.load(tmp_path / "other")


def keys_array(text):
    return np.frombuffer(text, np.uint8)


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("parameters", {"width": 2**26, "depth": 255}),
        ("parameters", {"seed": -1}),
        ("parameters", {"delta": "x"}),
        ("parameters", {"epsilon": 7}),
        ("parameters", {"track": -1}),
        ("scalars", {"n_updates": -1}),
        ("scalars", {"n_missing": 99}),
        ("arrays", {"table": np.full((5, 76), np.nan)}),
        ("arrays", {"table": np.full((5, 76), -(2**63))}),
        ("arrays", {"table": np.ones((5, 76), np.int32)}),
        ("arrays", {"rounding": np.array([np.nan])}),
        ("arrays", {"candidate_totals": np.ones(3)}),
        ("arrays", {"candidate_totals": np.full(4, 1e9)}),
        ("arrays", {"candidate_slacks": -np.ones(4)}),
        ("arrays", {"candidate_bits": np.ones(4, np.uint64)}),
        ("arrays", {"tallies": -np.ones(5)}),
        ("arrays", {"candidate_keys": keys_array(b'[["eval","1"]]')}),
        ("arrays", {"candidate_keys": keys_array(b'[["uuid",5]]')}),
        ("arrays", {"candidate_keys": keys_array(b'[["float","nan"]]')}),
        ("arrays", {"candidate_keys": keys_array(b"[" * 50_000)}),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value)),
)
def test_a_valid_checksum_does_not_excuse_impossible_contents(part, change):
    saved = files.decode(small().to_bytes(), "")
    assert saved.arrays["table"].shape == (5, 76)
    with pytest.raises(gs.FileFormatError, match="damaged"):
        gs.from_bytes(files.encode(replace(saved, **{part: getattr(saved, part) | change})))


def test_an_unknown_kind_asks_for_an_upgrade():
    with pytest.raises(gs.FileFormatError, match=r"'Later'.*upgrade"):
        gs.from_bytes(files.encode(files.Saved("Later", {}, {}, {"table": np.zeros(1)})))


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(failure, tmp_path, monkeypatch):
    def fail(_):
        raise failure

    small().save(tmp_path / "s")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        small(2).save(tmp_path / "s")
    assert gs.load(tmp_path / "s") == small()
    assert len(list(tmp_path.iterdir())) == 1


def test_saving_keeps_permissions_and_links(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    small().save(tmp_path / "link")
    assert gs.load(tmp_path / "real") == small()
    assert stat.S_IMODE((tmp_path / "real").stat().st_mode) == 0o600


def test_mistaken_paths_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent/s"):
        small().save(tmp_path / "absent" / "s")
    with pytest.raises(gs.InvalidTypeError, match="from_bytes"):
        gs.load(small().to_bytes())
    with pytest.raises(gs.InvalidTypeError, match="use load"):
        gs.from_bytes("sketch.safetensors")
