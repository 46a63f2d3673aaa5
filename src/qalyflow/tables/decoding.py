"""Bytes on disk to text, for study files and tables alike."""

from __future__ import annotations

import codecs
from collections.abc import Collection
from pathlib import Path

from qalyflow.errors import Place
from qalyflow.sources import note_read
from qalyflow.tables.code_pages import find_page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise Place(str(path)).error(
            f"the file holds {size / 2**20:,.1f} MB, over the limit of {limit // 2**20} MB",
            "keep only what the study needs",
        )


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise Place(str(path)).error("there is no such file", "correct the name")
        check_size(path, path.stat().st_size, limit)
        content = path.read_bytes()
        note_read(path, content)
        return content
    except OSError as error:
        raise Place(str(path)).error(
            f"the file cannot be read ({error.strerror})", "check its name and permissions"
        ) from None


def decode(path: Path, content: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text with plain line ends, and the name of its encoding."""
    encoding = encoding or detect(path, content)[0]
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError):
        text = "\0"
    if "\0" in text:
        raise Place(str(path)).error(
            f"the file is not text in the encoding {encoding}",
            "save it as UTF-8, or for a table name its `encoding`",
        )
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n"), encoding


def detect(path: Path, content: bytes, known_words: Collection[str] = ()) -> tuple[str, bool]:
    """The encoding, and whether it is more than a guess."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding, True
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", True
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        text = content.decode("utf-8", "replace")
        if sum(c > "\x7f" for c in text) > 3 * text.count("\ufffd"):
            raise Place(str(path), content.count(b"\n", 0, error.start) + 1).error(
                "the file is UTF-8 but for a stray byte on this line",
                "retype that character, or for a table name its `encoding`",
            ) from None
        return find_page(content, known_words)
    return "utf-8", True
