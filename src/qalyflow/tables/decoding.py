"""Bytes on disk to text, for study files and tables alike."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from qalyflow.errors import Place
from qalyflow.sources import note_read

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]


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
    encoding = encoding or _detect(path, content)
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


def _detect(path: Path, content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        text = content.decode("utf-8", "replace")
        if sum(c > "\x7f" for c in text) > 3 * text.count("\ufffd"):
            raise Place(str(path), content.count(b"\n", 0, error.start) + 1).error(
                "the file is UTF-8 but for a stray byte on this line", "retype that character"
            ) from None
        return _windows_page(content)
    return "utf-8"


def _windows_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # Latin scripts have accents here and there; other scripts have whole words beyond ASCII.
    pages = _OTHER_PAGES if re.search(rb"[\x80-\xff]{4}", content) else _LATIN_PAGES
    matches = from_bytes(content, cp_isolation=pages)
    # A few accents fit many pages equally well, and then the Western one is the likeliest.
    if not matches or any("cp1252" in match.could_be_from_charset for match in matches):
        return "cp1252"
    return str(matches[0].encoding)
