"""Text that is not Unicode does not say what it is. This finds out, or admits that it cannot."""

from __future__ import annotations

import re
from collections.abc import Collection

from qalyflow.errors import quoted

WESTERN = "cp1252"
_LATIN_PAGES = (WESTERN, "cp1250", "cp1254", "cp1257")
_OTHER_PAGES = ("cp1251", "cp1253", "gbk", "cp932", "cp949", "cp950")
_CONSONANT = "[b-df-hj-np-tv-zç]"
_LETTER = r"[^\W\d_]"
# A Western letter or sign, where a Western language would put it. The same bytes are Polish, Czech
# or Turkish letters elsewhere: è is also č, ø is ř, ñ is ń and £ is Ł.
_WESTERN_USE = re.compile(
    rf"""[äöüßéçâîôáíóúëåšž]
    | (?<=[b-df-np-z])è(?=s\b|{_CONSONANT}{{1,2}}u?e)
    | ê(?=t\b|(?:[tmnvl]|ch|tr)e|nci)
    | à\b | (?<=o)ù\b | (?<=[ao])û(?=t) | (?<=[ao])ï | œ(?=u)
    | (?<=[aeiouí])ñ(?=[aeiouáéíó]) | ã(?=[oe]) | õ(?=e)
    | (?<![aeiouyáéí])[øæ](?={_CONSONANT})
    | µ(?=[a-z]) | (?<=m)[²³](?!{_LETTER})
    | (?<!{_LETTER})[£¥×±½¼¾²³„‚](?![^\x00-\x7f])(?!{_LETTER}{{2}})
    | [€°§©®‰†‡•·…«»“”](?![^\x00-\x7f\xa0])
    | [\xa0–—‘’]""",
    re.VERBOSE,
)
_BEYOND_ASCII = re.compile(r"[^\s,;|\"]*[^\x00-\x7f][^\s,;|\"]*")
_COMMON_CYRILLIC = frozenset("оеаинтсрвл")


def looks_western(text: str) -> bool:
    """Whether a text that was decoded as Western is what its writer can have meant."""
    if text.isascii():
        return True
    for word in re.findall(f"{_LETTER}+", text):
        typed = word.replace("ß", "")[1:]
        if not word.isascii() and (
            (len(word) > 1 and not re.search("[A-Za-z]", word))
            or re.search(r"[^\x00-\x7f]{3}", word)
            or any(
                a.islower() and b > "\x7f" and b.isupper()
                for a, b in zip(word, typed, strict=False)
            )
        ):
            return False
    return _WESTERN_USE.sub("", text.lower()).isascii()


def find_page(content: bytes, known_words: Collection[str]) -> tuple[str, bool]:
    """The likeliest code page, and whether the file or the study's own words bear it out."""
    lines = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(lines)
    texts = {page: text for page in _LATIN_PAGES + _OTHER_PAGES if (text := _as(sample, page))}
    if known_words:
        known = {word.casefold() for word in known_words}
        hits = {p: len(known & set(re.findall(r"\w+", t.casefold()))) for p, t in texts.items()}
        best = [page for page, count in hits.items() if count and count == max(hits.values())]
        if len({texts[page] for page in best}) == 1:
            return best[0], True
    western = sample.decode(WESTERN, "replace")
    if all(map(looks_western, set(_BEYOND_ASCII.findall(western)))):
        return WESTERN, True
    if _looks_russian(texts.get("cp1251", "")):
        return "cp1251", True
    # Latin scripts have accents here and there; other scripts have whole words beyond ASCII.
    if re.search(rb"[\x81-\x9f\xa1-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if match := from_bytes(content, cp_isolation=list(_OTHER_PAGES)).best():
            return str(match.encoding), False
    return next(iter(texts), "latin-1"), False


def _as(content: bytes, page: str) -> str:
    try:
        return content.decode(page)
    except UnicodeDecodeError:
        return ""


def _looks_russian(text: str) -> bool:
    words = {word for word in re.findall(f"{_LETTER}+", text) if not word.isascii()}
    letters = "".join(words).lower()
    return (
        len(letters) >= 12
        and all(re.fullmatch("[А-ЯЁ]?[а-яё]*|[А-ЯЁ]{2,5}", word) for word in words)
        and sum(word.isupper() for word in words) < len(words) / 2
        and sum(letter in _COMMON_CYRILLIC for letter in letters) >= 0.5 * len(letters)
    )


def other_readings(text: str, page: str) -> str:
    """What the same bytes say in each code page, for a user to recognise."""
    content = text.encode(page, "replace")
    readings: dict[str, str] = {}
    for other in _LATIN_PAGES + _OTHER_PAGES:
        readings.setdefault(_as(content, other), other)
    return ", ".join(f"{quoted(text)} in {other}" for text, other in readings.items() if text)
