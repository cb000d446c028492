"""Paths, and writing to one so that a crash or a full disk leaves the old file."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from gpusketch.errors import InvalidTypeError, type_name

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A draft to write. Whatever happens, `path` then holds the old file or the whole new one."""
    given = as_path(path)
    if given.exists() and not given.is_file():  # Never replace a device or a pipe.
        yield given
        return
    target = given.resolve()
    draft = target.with_name(f".gpusketch-{secrets.token_hex(8)}.tmp")
    try:
        draft.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, draft)
            draft.chmod(draft.stat().st_mode | stat.S_IWUSR)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.filename is None or Path(error.filename) == draft:
            error.filename = os.fspath(path)  # The draft's name would mean nothing to the user.
        raise
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: PathLike, data: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(data)


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InvalidTypeError(
            f"expected a path, not {type_name(path)}; for bytes use to_bytes and from_bytes"
        )
    return Path(path)
