"""The one error that users see: where the problem is, what it is, and how to fix it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

MOST_SHOWN = 50


class InputError(Exception):
    """Bad input. `problems` holds one message for each thing that is wrong."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(dict.fromkeys(problems))

    def __str__(self) -> str:
        hidden = len(self.problems) - MOST_SHOWN
        more = [f"... and {hidden} more problems."] if hidden > 0 else []
        return "\n".join(self.problems[:MOST_SHOWN] + more)

    @property
    def reason(self) -> str:
        """The first problem, without its place and its fix."""
        line = self.problems[0].partition("\n")[0]
        return (line.partition(": ")[2] or line).removesuffix(".")

    def during(self, context: str) -> InputError:
        """The same problems, each with the run in which it arose."""
        return InputError(*(f"{problem}\n  In: {context}." for problem in self.problems))


@dataclass(frozen=True)
class Place:
    """A file, a line or row in it, and the key or column there."""

    file: str
    line: int | None = None
    key: str = ""
    unit: str = "line"

    def __str__(self) -> str:
        line = f"{self.unit} {self.line}" if self.line else ""
        return ", ".join(part for part in (self.file, line, self.key) if part)

    def error(self, problem: str, fix: str) -> InputError:
        return InputError(f"{self}: {problem}.\n  Fix: {fix}{'' if fix[-1] == '?' else '.'}")


class Problems:
    """Gathers errors, so that one check can list them all."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, error: InputError) -> None:
        self.found += error.problems

    @contextmanager
    def gather(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(error)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def suggest(word: str, known: Iterable[str]) -> str:
    """A fix for an unknown word: the nearest known one, or else the choices."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1)
    if nearest:
        return f"did you mean '{by_lower_case[nearest[0]]}'?"
    if not choices:
        return "define it first"
    return "use one of " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")


def quoted(text: object) -> str:
    """Users' text for a message: on one line, and cut where it is long."""
    line = " ".join(str(text).split())
    return f"'{line[:77]}...'" if len(line) > 80 else f"'{line}'"
