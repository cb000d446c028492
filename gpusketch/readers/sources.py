"""One file's bytes, unpacked. Its first bytes say what it is, and only then its name."""

import bz2
import gzip
import lzma
import re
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
from gpusketch.readers.paths import STANDARD_INPUT, partitions_of

DAMAGE = (
    pa.ArrowException,
    EOFError,
    OSError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    NotImplementedError,
)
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
    **dict.fromkeys((".csv", ".tsv", ".tab", ".edges", ".edgelist", ".mtx"), "csv"),
    **dict.fromkeys((".jsonl", ".ndjson"), "jsonl"),
    ".json": "json",
    ".npy": "npy",
}
_PACKED_SUFFIXES = (".gz", ".zst", ".zstd", ".zip", ".bz2", ".xz")
_CONVERT, _UNPACK = ", which is not read; save it as Parquet or CSV", "; unpack it, or pipe it to -"
_FOREIGN = {
    rb'.{8}\{"__metadata__":\{"gpusketch":': "a sketch, not data; see gpusketch show",
    rb'.{4}\0{4}\{\s*"': "a safetensors file, which only gpusketch project reads",
    rb"\x89HDF": f"HDF5{_CONVERT}",
    rb"FEA1.{0,12}\0": f"Feather 1{_CONVERT}",
    rb"ORC.{0,12}[\0-\x08]": f"ORC{_CONVERT}",
    rb"Obj\x01": f"Avro{_CONVERT}",
    rb"SQLite format 3\0": f"an SQLite database{_CONVERT}",
    rb".{8}DUCK.\0": f"a DuckDB database{_CONVERT}",
    rb"\xd0\xcf\x11\xe0": f"in Excel's old format{_CONVERT}",
    rb"\x80[\x02-\x05]": f"a Python pickle{_CONVERT}",
    rb"%PDF-": f"a PDF{_CONVERT}",
    rb"<\?xml": f"XML{_CONVERT}",
    rb"\x89PNG|\xff\xd8\xff": "a picture, not text or a table; check the path",
    rb"7z\xbc\xaf": f"in 7-Zip{_UNPACK}",
    rb"Rar!\x1a": f"in RAR{_UNPACK}",
    rb"\x04\x22\x4d\x18": f"in LZ4{_UNPACK}",
    rb".{257}ustar[\0 ]": f"a tar archive{_UNPACK}",
}


class Source:
    def __init__(self, path: str, stack: ExitStack) -> None:
        self._stack, self.partitions = stack, partitions_of(path)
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

    def closing(self, resource: Any) -> Any:
        """It is closed with the source."""
        return self._stack.enter_context(resource)

    def refuse_foreign(self) -> None:
        for pattern, what in _FOREIGN.items():
            if re.match(pattern, self.start, re.DOTALL):
                raise Unreadable(f"it is {what}")

    def as_file(self) -> Path:
        """For formats that seek. What is packed or piped goes to a temporary file."""
        if self._path is None:
            self._path = Path(self._stack.enter_context(tempfile.TemporaryDirectory()), "unpacked")
            with self._path.open("wb") as copy:
                shutil.copyfileobj(self._stream, copy)
        return self._path

    def _begin(self, stream: Any) -> None:
        self.start: bytes = stream.read(512)
        self._stream: Any = _Rewound(self.start, stream)

    def _unpack(self) -> str | None:
        """The name of a zip's member, if that is what this is."""
        stream: Any
        member = None
        if self.start.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=self._stream)
        elif self.start.startswith(b"\x28\xb5\x2f\xfd"):
            stream = pa.CompressedInputStream(pa.PythonFile(self._stream, "r"), "zstd")
        elif re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", self.start):
            stream = bz2.BZ2File(self._stream)
        elif self.start.startswith(b"\xfd7zXZ"):
            stream = lzma.LZMAFile(self._stream)
        elif self.start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = self._stack.enter_context(
                zipfile.ZipFile(self._file if self._size else self.as_file())
            )
            member = _only_member(archive)
            stream = archive.open(member)
        else:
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
