"""Users' text made fit to print: no control characters, and no two things with one label."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping

# XML cannot hold most of these, and no font draws any. A line break is kept.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def distinct(labels: Mapping[str, str], taken: Collection[str] = ()) -> dict[str, str]:
    """Name to label. A label that reads like another gets its name, or failing that a number."""

    def as_read(label: str) -> str:
        return " ".join(printable(label).split())

    uses = Counter(map(as_read, [*labels.values(), *taken]))
    seen, found = set(taken), {}
    for name, label in labels.items():
        shown = f"{label} ({name})" if uses[as_read(label)] > 1 and label != name else label
        found[name], number = shown, 1
        while as_read(found[name]) in seen:
            number += 1
            found[name] = f"{shown} ({number})"
        seen.add(as_read(found[name]))
    return found
