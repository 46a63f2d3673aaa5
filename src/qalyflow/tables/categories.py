"""Which spellings are one category. `High` and `high` are; the genotypes `AA` and `aa` are not."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property

from qalyflow.errors import Place, quoted
from qalyflow.tables.cells import category_code, exact_code, is_number, spelling_of

YES_OR_NO = frozenset({"yes", "no", "true", "false", "ja", "nein", "wahr", "falsch", "oui", "non"})
INITIALS = frozenset("ynjtmfw")
_SEXES = frozenset({"male", "female"})
_ROMAN = re.compile(r"(stage |grade |class )?(i{1,3}|iv|v|vi)[abc]?")
_ALLELES = re.compile(r"(?:(.)\1+)+|.")
MOST_DESCRIBED = 5


def word_of(label: str) -> str:
    return spelling_of(label).casefold()


@dataclass(frozen=True)
class Spellings:
    """The labels that stand in one place: a column, a `choice`, or the study's formulas."""

    place: Place
    labels: frozenset[str]
    listed_apart: frozenset[str] = frozenset()  # words whose spellings each have a row or share
    column: str = ""  # in a file

    @cached_property
    def by_word(self) -> dict[str, set[str]]:
        groups = defaultdict(set)
        for label in self.labels:
            groups[word_of(label)].add(spelling_of(label))
        return dict(groups)

    def is_everyday(self, word: str) -> bool:
        """Nobody means different things by Yes and YES, or by Y and y beside N."""
        initials = len(self.by_word) > 1 and self.by_word.keys() <= INITIALS | YES_OR_NO | _SEXES
        return word in YES_OR_NO or word in _SEXES or (word in INITIALS and initials)

    @cached_property
    def apart(self) -> frozenset[str]:
        mixed = {w: s for w, s in self.by_word.items() if len(s) > 1 and not self.is_everyday(w)}
        stages = len(self.by_word) > 1 and all(map(_ROMAN.fullmatch, self.by_word))
        return frozenset(
            word
            for word, spellings in mixed.items()
            if word in self.listed_apart or (are_symbols(spellings) and not stages)
        )


def are_symbols(spellings: Collection[str]) -> bool:
    """Whether these differ where a capital is a symbol, rather than a way to type a word."""
    pieces = [re.findall(r"[^\W\d_]+", spelling) for spelling in spellings]
    differing = [set(piece) for piece in zip(*pieces, strict=False) if len(set(piece)) > 1]
    return sum(map(len, pieces[0])) <= 2 or all(
        _ALLELES.fullmatch(min(piece).casefold())
        or any(not (text.islower() or text.isupper() or text.istitle()) for text in piece)
        for piece in differing
    )


def listed_apart(rows: Iterable[tuple[Hashable, Sequence[str]]]) -> frozenset[str]:
    """The words whose letter case is all that tells two rows of one key apart."""
    first: dict[Hashable, Sequence[str]] = {}
    words: set[str] = set()
    for key, labels in rows:
        earlier = first.setdefault((key, *map(word_of, labels)), labels)
        pairs = zip(earlier, labels, strict=True)
        words.update(word_of(a) for a, b in pairs if spelling_of(a) != spelling_of(b))
    return frozenset(words)


@dataclass(frozen=True)
class Coding:
    """Gives each label its number. People, tables and formulas of a study share one."""

    apart: tuple[str, ...] = ()  # the words in which letter case counts
    everywhere: bool = False
    is_stated: bool = False

    @classmethod
    def stated(cls, case_sensitive: bool | Sequence[str] | None) -> Coding:
        if case_sensitive is None or isinstance(case_sensitive, bool):
            return cls((), bool(case_sensitive), case_sensitive is not None)
        return cls(tuple(sorted(set(map(word_of, case_sensitive)))), is_stated=True)

    def code(self, label: str) -> float:
        if self.everywhere or self.apart:
            word = word_of(label)
            if word not in _SEXES and (self.everywhere or word in self.apart):
                return exact_code(label)
        return category_code(label)

    def widened(self, sources: Iterable[Spellings]) -> Coding:
        """Also keeps apart what these sources tell apart, unless the user has spoken."""
        if self.is_stated:
            return self
        words = set(self.apart).union(*(source.apart for source in sources))
        return replace(self, apart=tuple(sorted(words)))

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """For a Python model's `category`, which is given nothing but a label."""
        token = _IN_FORCE.set(self)
        try:
            yield
        finally:
            _IN_FORCE.reset(token)


ANY_CASE = Coding()
_IN_FORCE = ContextVar("coding", default=ANY_CASE)


def coding_in_force() -> Coding:
    return _IN_FORCE.get()


def spelling_cautions(
    sources: Sequence[Spellings], coding: Coding, to_part: str, to_merge: str
) -> list[str]:
    """Each guess about letter case. `to_part` and `to_merge` are the settings that end it."""
    holders = defaultdict(list)
    for source in () if coding.is_stated else sources:
        for word in source.by_word:
            holders[word].append(source)
    cautions = []
    for word, found in sorted(holders.items()):
        spellings = sorted(set().union(*(source.by_word[word] for source in found)))
        if len(spellings) == 1 or all(source.is_everyday(word) for source in found):
            continue
        mixed = [source for source in found if len(source.by_word[word]) > 1 and source.column]
        if word in coding.apart:
            is_plain = any(word in source.listed_apart for source in found)
            doubtful = not are_symbols(spellings) or (bool(mixed) and not is_plain)
        else:
            doubtful = bool(mixed) or (are_symbols(spellings) and word not in INITIALS | YES_OR_NO)
        if doubtful:
            taken = "different categories" if word in coding.apart else "one category"
            cautions.append(
                f"{(mixed or found)[0].place}: {', '.join(map(quoted, spellings))} differ only in"
                f" letter case, and are taken as {taken}. To keep them apart, give"
                f" {to_part.format(spellings[0])}; to merge them, {to_merge}."
            )
    return cautions[:MOST_DESCRIBED]


def refuse_equal_codes(sources: Iterable[Spellings], coding: Coding) -> None:
    """Two words share a number about once in 10**15 pairs, and must not merge even then."""
    owners: dict[float, str] = {}
    for source in sources:
        for label in sorted(source.labels):
            code, word = coding.code(label), word_of(label)
            exact = code != category_code(label)
            own = spelling_of(label) if exact else {"m": "male", "f": "female"}.get(word, word)
            other = owners.setdefault(code, own)
            if other != own and not is_number(word):
                raise source.place.error(
                    f"{quoted(label)} and {quoted(other)} cannot be told apart", "rename one"
                )
