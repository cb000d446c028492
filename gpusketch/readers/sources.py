"""One file's bytes, unpacked. Its first bytes say what it is, and only then its name."""

import gzip
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath
from typing import Any

import pyarrow as pa

from gpusketch.readers.options import Unreadable
from gpusketch.readers.paths import STANDARD_INPUT

DAMAGE = (pa.ArrowException, EOFError, OSError, zipfile.BadZipFile, zlib.error, NotImplementedError)
"""What the libraries raise for a file that is cut or altered."""

_SIGNATURES = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    b"\x93NUMPY": "npy",
}
_SUFFIXES = {
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".arrow", ".arrows", ".feather", ".ipc"), "arrow"),
    **dict.fromkeys((".csv", ".tsv", ".tab"), "csv"),
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    ".npy": "npy",
}
_PACKED_SUFFIXES = (".gz", ".zst", ".zstd", ".zip")
_OTHER_PACKINGS = {
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\xd0\xcf\x11\xe0": "Excel's old format",
}


class Source:
    def __init__(self, path: str, stack: ExitStack) -> None:
        self._stack = stack
        is_piped = path == STANDARD_INPUT
        self._file: Any = (
            sys.stdin.buffer if is_piped else stack.enter_context(Path(path).open("rb"))
        )
        self._path: Path | None = None
        """Of a plain file that holds just these bytes."""
        self._size = 0
        if not is_piped and Path(path).is_file():
            self._path, self._size = Path(path), Path(path).stat().st_size
        self._begin(self._file)
        self.suffix = _suffix_of(self._unpack() or path)

    @property
    def format(self) -> str | None:
        for signature, name in _SIGNATURES.items():
            # A text file may start with the letters PAR1, but has no control bytes just after.
            if (
                self.start.startswith(signature)
                and not self.start[:8].decode("latin-1").isprintable()
            ):
                return name
        return _SUFFIXES.get(self.suffix)

    @property
    def progress(self) -> float:
        return float(self._file.tell() / self._size) if self._size else 0.0

    def read(self, size: int) -> bytes:
        return bytes(self._stream.read(size))

    def as_file(self) -> Path:
        """For formats that seek. What is packed or piped goes to a temporary file."""
        if self._path is None:
            self._path = Path(self._stack.enter_context(tempfile.TemporaryDirectory()), "unpacked")
            with self._path.open("wb") as copy:
                shutil.copyfileobj(self._stream, copy)
        return self._path

    def _begin(self, stream: Any) -> None:
        self.start: bytes = stream.read(16)
        self._stream: Any = _Rewound(self.start, stream)

    def _unpack(self) -> str | None:
        """The name of a zip's member, if that is what this is."""
        stream: Any
        member = None
        if self.start.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=self._stream)
        elif self.start.startswith(b"\x28\xb5\x2f\xfd"):
            stream = pa.CompressedInputStream(pa.PythonFile(self._stream, "r"), "zstd")
        elif self.start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = self._stack.enter_context(
                zipfile.ZipFile(self._file if self._size else self.as_file())
            )
            member = _only_member(archive)
            stream = archive.open(member)
        else:
            for signature, packing in _OTHER_PACKINGS.items():
                if self.start.startswith(signature):
                    raise Unreadable(f"it is in {packing}; unpack or convert it, or pipe it to -")
            return None
        self._path = None
        self._begin(self._stack.enter_context(stream))
        return member


class _Rewound:
    """A stream with the bytes that were peeked at put back, as a pipe cannot seek."""

    closed = False

    def __init__(self, start: bytes, stream: Any) -> None:
        self._start, self._stream = start, stream

    def read(self, size: int) -> bytes:
        start, self._start = self._start[:size], self._start[size:]
        return bytes(start + self._stream.read(size - len(start)))

    def close(self) -> None:
        """The stream is its owner's to close."""


@contextmanager
def opened(path: str) -> Iterator[Source]:
    with ExitStack() as stack:
        yield Source(path, stack)


def _suffix_of(name: str) -> str:
    path = PurePath(name.lower())
    return PurePath(path.stem).suffix if path.suffix in _PACKED_SUFFIXES else path.suffix


def _only_member(archive: zipfile.ZipFile) -> str:
    members = [
        each
        for each in archive.infolist()
        if not (
            each.is_dir()
            or each.filename.startswith("__MACOSX/")
            or PurePath(each.filename).name.startswith(".")
        )
    ]
    if "xl/workbook.xml" in archive.namelist():
        raise Unreadable("it is an Excel workbook; save the sheet as CSV")
    if len(members) != 1:
        raise Unreadable(
            f"the zip holds {len(members)} files, not one; unpack it and name the folder"
        )
    if members[0].flag_bits & 1:
        raise Unreadable("the zip is encrypted; unpack it first")
    return members[0].filename
