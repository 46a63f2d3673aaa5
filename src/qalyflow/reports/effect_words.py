"""How a study's effect reads within a sentence."""

from __future__ import annotations

import re

from qalyflow.study.valuation import Effect

_PLURAL = re.compile(r"(?P<stem>[^+]*?\w\w)(?<![siu])s(?P<rest>(?: \w+ed| lost)?)")


def amounts(effect: Effect) -> str:
    """Such as `DALYs` or `life years`."""
    label = effect.label.removesuffix(" averted") if effect.averted else effect.label
    is_sentence_case = label[1:] == label[1:].lower() and label[1:2].isalpha()
    return label.lower() if is_sentence_case else label


def unit(effect: Effect) -> str:
    """Such as `DALY` or `case detected`; `unit of ...` where the singular is not plain."""
    found = _PLURAL.fullmatch(amounts(effect))
    if not found or found["stem"].endswith(("sse", "xe", "che", "she", "ose", "use", "ie", "ive")):
        return f"unit of {amounts(effect)}"
    return found["stem"] + found["rest"]


def gain(effect: Effect) -> str:
    """What the willingness to pay buys: a `QALY`, or a `DALY averted`."""
    return unit(effect) + " averted" * effect.averted
