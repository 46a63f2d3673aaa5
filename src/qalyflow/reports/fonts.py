"""Installed fonts for letters that the figures' own font lacks, or a caution if there are none."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

from qalyflow.reports.text import printable
from qalyflow.study.study import Study

OWN_FAMILY = "DejaVu Sans"  # comes with matplotlib
_END_OF_LATIN = "\u0250"  # that font has every letter before this one
MOST_NAMED = 12


@cache
def _installed() -> dict[str, str]:
    """Each family's file, the figures' own first and the others by name."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    known = {font.fname for font in manager.ttflist}
    # Matplotlib lists the fonts only once, and would miss one installed after our caution.
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(OSError, RuntimeError, ValueError):  # such as a font of bitmaps
            manager.addfont(path)
    upright = [
        font
        for font in manager.ttflist
        if font.style == "normal" and Path(font.fname).is_file() and _is_for_text(font.name)
    ]
    upright.sort(key=lambda f: (f.name != OWN_FAMILY, f.name, f.weight != 400, f.fname))
    files: dict[str, str] = {}
    for font in upright:
        files.setdefault(font.name, font.fname)
    return files


def _is_for_text(family: str) -> bool:
    """These claim letters, but draw boxes or mathematical signs in their place."""
    name = family.replace(" ", "").lstrip(".").lower()
    return not name.startswith(("lastresort", "adobeblank", "stixnonuni", "stixsize"))


def _drawn_by(path: str, letters: set[str]) -> set[str]:
    from matplotlib.font_manager import get_font

    with suppress(OSError, RuntimeError):
        known = get_font(path).get_charmap()
        return {letter for letter in letters if ord(letter) in known}
    return set()


def _needs_glyph(letter: str) -> bool:
    is_variation = "VARIATION SELECTOR" in unicodedata.name(letter, "")
    return letter >= _END_OF_LATIN and unicodedata.category(letter) != "Cf" and not is_variation


def choose_fonts(texts: Iterable[str]) -> tuple[list[str], set[str]]:
    """The families in which to draw these texts, and the letters that none has."""
    families = [OWN_FAMILY]
    lacking = set(filter(_needs_glyph, set(printable("".join(texts)))))
    if lacking:
        from matplotlib import get_data_path

        lacking -= _drawn_by(str(Path(get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")), lacking)
    offers = (
        {name: _drawn_by(path, lacking) for name, path in _installed().items()} if lacking else {}
    )
    while any(offer & lacking for offer in offers.values()):
        families.append(max(offers, key=lambda name: len(offers[name] & lacking)))
        lacking -= offers[families[-1]]
    return families, lacking


def font_cautions(texts: Iterable[str]) -> list[str]:
    lacking = sorted(choose_fonts(texts)[1])
    if not lacking:
        return []
    named = " ".join(lacking[:MOST_NAMED]) + " …" * (len(lacking) > MOST_NAMED)
    return [
        f"No installed font has the characters {named}, so the PNG figures, and those in Word, show"
        " boxes in their place. Install a font that has them, such as one of the Noto family, then"
        " delete the reports and make them again."
    ]


def texts_in_figure(svg: Path) -> list[str]:
    return ["".join(text.itertext()) for text in ElementTree.parse(svg).iterfind(".//{*}text")]


def texts_in_study(study: Study) -> list[str]:
    """The labels that its figures may show, as far as the study file tells."""
    texts = [study.spec.currency, *study.strategies.values(), *study.population.labels.values()]
    texts += map(study.parameters.label, study.parameters.bounds)
    if study.states:
        texts += [*(state.label for state in study.states.states), *study.states.categories]
    return texts
