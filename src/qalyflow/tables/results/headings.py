"""What a header such as `Total costs (£)` or `A_qalys` says about its column."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache


def _word(pattern: str) -> str:
    """Underscores, digits and a following capital all end a word."""
    start, end = r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))", r"(?:(?![^\W\d_])|(?<=[a-z])(?=[A-Z]))"
    return f"{start}(?i:{pattern.replace(' ', '[ _.-]?')}){end}"


_OUTCOMES = {
    "cost": "costs?|kosten|co[uû]ts?",
    "qalys": "qalys?|qale|quality adjusted life (?:years?|expectancy)",
    "effect": "effectiveness|effects?|effs?|utility|utilities",
    "life_years": "life years?|life expectancy|lys?|lyg",
}
_OUTCOME = "|".join(f"(?P<{kind}>{_word(words)})" for kind, words in _OUTCOMES.items())
_TOTAL = "total|tot|mean|expected|average|avg|lifetime|per (?:patient|person)"
_MONEY = "[£$€¥]|" + _word("gbp|usd|eur|euros?|cad|aud|nzd|chf|sek|nok|dkk|jpy|cny|us(?=[$])")
_MARKS = {
    "undiscounted": _word("(?:un|non|not) disc(?:ounted)?") + r"|(?<![\d.,])0 ?% (?i:disc\w*)",
    "discounted": _word("discounted|discount|disc"),
    "incremental": "[Δ∆]|"
    + _word("incremental|increment|incr?|delta|diff|difference|gained|gain|lyg|saved|vs|versus"),
}
# In a strategy's name, as in `Disc replacement` or `Delta`, these words mean nothing.
_SURE_MARK = re.compile(_word("(?:un|non|not) disc(?:ounted)?|discounted|incremental|vs|versus"))
_SCALE = re.compile(
    rf"(?:{_MONEY}) ?(?:['’,]?000s?|1[, ]?000s?|(?i:k|m|mn|bn)\b)|\b[kKM](?:[£$€]|EUR|USD|GBP)"
    r"|(?<![\d,.])['’]?000s?\b|(?:\b[x×]|\bper|\bin)[ _]?10*[, ]?000s?\b|\(1[, ]?000s?\)|"
    + _word("(?:in )?(?:thousands?|millions?|billions?)|mio|tsd")
)
_TIME_UNIT = re.compile(r"[(\[](?:in )?(?:months|weeks|days)[)\]]", re.IGNORECASE)
_DERIVED = re.compile(
    _word("i?n[mh]b|inb|icers?|net (?:monetary |health )?benefits?|per qaly|cost effective")
    + r"|(?i:/ ?qaly)|^(?i:C/E|d(?:cost|qaly)|\.d(?:cost|effect)$|\.n_indiv$)"
)
_MARK_AT_END = re.compile(
    r"(?i)^(?:(?:un)?discounted|incremental)[ _.]|^(?:(?:un)?disc|incr?|diff)[_.]"
    r"|[ _.,]+(?:(?:un)?discounted|incremental)$|[_.](?:(?:un)?disc|incr?|diff)$"
)
_OTHER_EFFECT = re.compile(_word("dalys?|qalms?|qalds?|ylls?|ylds?|deaths|averted"))
_QUALIFIER = "|".join([_word(_TOTAL), *_MARKS.values(), _MONEY])
_GAP = r"[\s_.:,;|/–-]*"
_FIRST = re.compile(
    rf"{_GAP}(?P<marks>(?:(?:{_QUALIFIER}){_GAP}){{0,4}})(?:{_OUTCOME})(?P<rest>.*)"
)
_LAST = re.compile(
    rf"(?P<rest>.+?){_GAP}(?P<marks>(?:(?:{_QUALIFIER}){_GAP}){{0,4}})(?:{_OUTCOME})"
    rf"(?P<after>(?:{_GAP}(?:{_QUALIFIER})){{0,4}}){_GAP}"
)
_ONLY_QUALIFIERS = re.compile(rf"(?:{_QUALIFIER}|{_word('in|at|years|prices')}|[\W\d_])*+")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
LONGEST = 300


@dataclass(frozen=True)
class Heading:
    kind: str  # cost, qalys, life_years, or an effect that is not named further
    strategy: str  # empty if it names none
    marks: frozenset[str]  # of discounted, undiscounted and incremental
    style: str  # where the strategy stands


def scale_in(header: str) -> str:
    """The words that say that the numbers are not in whole units, if any."""
    found = _SCALE.search(header) or _TIME_UNIT.search(header)
    return found[0] if found else ""


def money_scale_in(title: str) -> str:
    """The same in a sentence about money, where £1,000 or `per 1000` may be an amount."""
    if not re.search(f"{_MONEY}|{_word(_OUTCOMES['cost'])}", title):
        return ""
    scales = (found[0] for found in _SCALE.finditer(title))
    return next((s for s in scales if not re.search(r"1.*0$|^(?i:million|thousand)$", s)), "")


def marks_in(text: str) -> frozenset[str]:
    marks = {mark for mark, pattern in _MARKS.items() if re.search(pattern, text)}
    return frozenset(marks - {"discounted"} if "undiscounted" in marks else marks)


def is_other_effect(header: str) -> bool:
    """Whether a header names an effect of which more is not better, or not in years."""
    return _OTHER_EFFECT.search(header) is not None


def is_derived(header: str) -> bool:
    """Whether a column is worked out from costs and effects, as net benefit is."""
    return _DERIVED.search(header) is not None


def is_comparison(header: str) -> bool:
    """Whether a column among strategies holds their difference."""
    words = _word("incremental|increment|incr|diff|difference|vs|versus")
    return is_derived(header) or re.search(f"^[Δ∆]|{words}", header) is not None


@lru_cache(maxsize=65_536)
def read_heading(header: str) -> Heading | None:
    if len(header) > LONGEST or is_derived(header):
        return None
    said = []

    def without_remark(group: re.Match[str]) -> str:
        inside = group[1]
        is_remark = re.search(_QUALIFIER, inside) and _ONLY_QUALIFIERS.fullmatch(inside)
        if inside.strip() and (not is_remark or inside.casefold() == "delta"):
            return group[0]
        said.append(inside)
        return ""

    text = _BRACKETS.sub(without_remark, _TIME_UNIT.sub("", _SCALE.sub("", header))).strip()
    match = _FIRST.fullmatch(text) or _LAST.fullmatch(text)
    if match is None:
        return None
    kind = next(kind for kind in _OUTCOMES if match[kind])
    said += [match["marks"], match[kind], match.groupdict().get("after", "")]
    rest = match["rest"].strip(" _.:,;|/–-")
    is_bracketed = rest[:1] + rest[-1:] in ("()", "[]")
    if is_bracketed:
        rest = rest[1:-1].strip()
    elif re.search(_QUALIFIER, rest) and _ONLY_QUALIFIERS.fullmatch(rest):
        said.append(rest)
        rest = ""
    said += _MARK_AT_END.findall(rest)
    rest = _MARK_AT_END.sub("", rest)
    if is_bracketed and (unit := re.fullmatch(_OUTCOME, rest)):  # as in Effect (QALYs)
        kind, rest = str(unit.lastgroup) if kind == "effect" else kind, ""
    said += _SURE_MARK.findall(rest)
    style = "brackets" if is_bracketed else "after" if match.re is _FIRST else "before"
    return Heading(kind, rest, marks_in(" ".join(said)), style if rest else "")
