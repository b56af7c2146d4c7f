"""Reads text as people's tools save it, and writes files atomically."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from dune_quasilinear_vem._base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
UNFINISHED = ".unfinished-"

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Python's own codec refuses five bytes, and names that differ in those must stay apart.
_WINDOWS = {k: bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(128, 160)}


def read_bytes(path: Path) -> bytes:
    """Return a file's content. UTF-16, UTF-32 and marked UTF-8 come back as plain UTF-8."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:16]
    if encoding is None and head.count(0) == 8 and 0 in (max(head[::2]), max(head[1::2])):
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    try:
        return data.decode(encoding).encode() if encoding else data
    except UnicodeError:
        raise InputError(f"begins as {encoding} text but is cut short or damaged") from None


def decode(data: bytes) -> str:
    """Return text with plain line ends. What is not UTF-8 is taken for Windows-1252."""
    try:
        text = data.decode()
    except UnicodeError:
        text = data.decode("latin-1").translate(_WINDOWS)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to. It replaces `path` once it is whole and on the disk."""
    partial = path.with_name(f"{UNFINISHED}{os.getpid()}-{path.name}")
    try:
        yield partial
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def make_folder(path: Path) -> None:
    """Create a folder, unless it is there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be used as a folder: {error.strerror}") from None
