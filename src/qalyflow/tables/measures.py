"""The names and symbols that life tables give their columns."""

from __future__ import annotations

import re
from functools import lru_cache

from qalyflow.tables.cells import plain_name

OTHER_AGE_COLUMNS = (
    *("x", "age_x", "exact_age", "exact_age_x", "age_in_years", "agegrp", "age_class"),
    *("age_interval", "vollendetes_alter", "alter_x", "altersgruppe", "âge", "edad"),
)
SCALE = re.compile(r"\b(?:per|je|pro|pour) 1[0 ,.]*0|\b1[,. ]?000|'000|thousands|millions", re.I)
_SYMBOL = re.compile(
    r"(?<![^\W_])(?:[n15]_?)?([qmlepdta])[°o0]?(?:[_ ]?x|\(x(?:, ?n)?\))(?![^\W_])", re.IGNORECASE
)
_WORDS = {
    "qx": "probability_of_(dying|death)|death_probability|probdeath|sterbewahrscheinlichkeit",
    "mx": "(central|age_specific)_death_rate|^deathrate$",
    "lx": "survivors|number_surviving|number_of_lives|überlebende(_|$)",
    "ex": "life_expectancy|expectation_of_life|^lifexp$|lebenserwartung",
}
_DERIVED = re.compile(r"(^|_)(margin|error|lower|upper|low|high|se|sd|ci|variance|log|ln)(_|$)")


@lru_cache(maxsize=4096)
def measure_in(text: str) -> str | None:
    """qx, mx, lx or ex, if a header or an indicator names that measure, and per person."""
    name = plain_name(text)
    if _DERIVED.search(name):
        return None
    if symbols := list(_SYMBOL.finditer(text)):
        letter, written = symbols[0][1], symbols[0][0]
        # Lx is person-years, and an actuary's M(x) is no death rate.
        is_other = (letter == "L" and "x" in written) or written == "M(x)"
        is_one = len({symbol[1] for symbol in symbols}) == 1
        found = f"{letter.lower()}x" if is_one and not is_other else None
    else:
        found = next((key for key, words in _WORDS.items() if re.search(words, name)), None)
    return found if found in _WORDS and (found == "lx" or not SCALE.search(text)) else None
