"""Which patients had the event: codes and words, and columns that mark the censored instead."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from qalyflow.errors import InputError, quoted
from qalyflow.tables.cells import as_text, category_code, plain_name, read_number
from qalyflow.tables.sheet import Sheet

_OF_EVENTS = ("event", "status", "dead", "death", "died", "evnt", "fustat", "delta", "observed")
_OF_CENSORING = ("cnsr", "censored", "is_censored")
_OF_EITHER = ("censor", "cens", "censoring")  # published data use these both ways round
EVENT_COLUMNS = (*_OF_EVENTS, *_OF_CENSORING, *_OF_EITHER)

_EVENT_WORDS = "event dead death died deceased progressed progression relapse relapsed recurred"
_EVENT_WORDS += " recurrence failed failure 1_deceased 1_progression 1_recurred_progressed"
_CENSORED_WORDS = "censored censor alive living no_event event_free lost lost_to_follow_up"
_CENSORED_WORDS += " withdrawn 0_living 0_censored 0_diseasefree"
_WORDS = dict.fromkeys(_EVENT_WORDS.split(), True) | dict.fromkeys(_CENSORED_WORDS.split(), False)
_SWITCHES = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}


def read_events(sheet: Sheet, event_is: Sequence[str]) -> tuple[np.ndarray, int]:
    """Each row's event, and the column. `event_is` lists the codes that mean one, if stated."""
    column = sheet.require(*EVENT_COLUMNS)
    labels = sheet.labels(column)
    codes = sorted(set(labels))
    meant = _stated(sheet, column, codes, event_is) if event_is else _evident(sheet, column, codes)
    sheet.note(f"an event is {' or '.join(meant) or 'no code'} in {sheet.name_in_file(column)}")
    return np.isin(labels, meant), column


def _number(code: str) -> float | None:
    return _SWITCHES.get(code.casefold(), read_number(code, "."))


def _stated(sheet: Sheet, column: int, codes: list[str], event_is: Sequence[str]) -> list[str]:
    def key(code: str) -> float:
        return category_code(code) if (number := _number(code)) is None else number

    known = {key(as_text(code)) for code in set(sheet.unfiltered[column])}
    for code in event_is:
        if key(code) not in known:
            raise sheet.place(column=column).error(
                f"`event_is` has {quoted(code)}, and no row does", "use " + _listed(codes)
            )
    return [code for code in codes if key(code) in set(map(key, event_is))]


def _evident(sheet: Sheet, column: int, codes: list[str]) -> list[str]:
    if all(plain_name(code) in _WORDS for code in codes):
        return [code for code in codes if _WORDS[plain_name(code)]]
    name, numbers = plain_name(sheet.name_in_file(column)), set(map(_number, codes))
    if numbers == {1}:  # the rows that were not picked may show the other code
        numbers |= {_number(as_text(code)) for code in set(sheet.unfiltered[column])} & {0, 2}
    event = None
    if "cnsr" in name:  # ADaM numbers the reasons for censoring from 1
        event = 0 if all(n is not None and n >= 0 and n == int(n) for n in numbers) else None
    elif name in _OF_CENSORING:
        event = 0 if numbers <= {0, 1} else None
    elif re.search("cens|zens|alive|living", name):
        event = None
    elif numbers <= {0, 1}:
        event = 1
    elif numbers == {1, 2}:
        event = 2
        sheet.caution(
            None,
            column,
            "the codes are 1 and 2, so 2 is read as an event and 1 as censored, as in R. Say which"
            " is the event, as in `event_is: 2`",
        )
    if event is None:
        raise _unclear(sheet, column, codes)
    return [code for code in codes if _number(code) == event]


def _unclear(sheet: Sheet, column: int, codes: list[str]) -> InputError:
    odd = (
        i
        for i, code in enumerate(map(as_text, sheet.columns[column]))
        if _number(code) not in (0, 1) and plain_name(code) not in _WORDS
    )
    return sheet.place(next(odd, None), column).error(
        f"{quoted(sheet.name_in_file(column))} has the codes {_listed(codes)}, and it is unclear"
        " which mean an event",
        f"list those beside `file`, as in `event_is: [{codes[-1][:40]}]`; all others are censored",
    )


def _listed(codes: list[str]) -> str:
    return ", ".join(map(quoted, codes[:10])) + (", ..." if len(codes) > 10 else "")
