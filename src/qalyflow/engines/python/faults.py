"""Words for what can go wrong in a Python model, compiled or running."""

from __future__ import annotations

import re
import traceback

from qalyflow import limits
from qalyflow.engines.compiler.packed import NONE, NUMBER
from qalyflow.engines.compiler.primitives import Fault
from qalyflow.engines.python.loading import Source
from qalyflow.engines.python.records import MissingField
from qalyflow.engines.python.syntax import last_name, nodes_of
from qalyflow.engines.seam import Layout
from qalyflow.errors import InputError, Place, suggest
from qalyflow.study.curves.values import A_CURVE, YEARS_PAST_HORIZON
from qalyflow.study.study import Study

INTERPRETED = "`qalyflow run STUDY --stage deterministic --out DIR --interpreted`"
_UNKNOWN_NAME = (
    r"Field '(\w+)' was not found|^'(\w+)'$|name '(\w+)' is not defined"
    r"|^module .* has no attribute '(\w+)'"
)


def run_error(error: Exception, source: Source, study: Study, layout: Layout) -> InputError:
    """For an error in an interpreted run."""
    return source.place_of(error).error(*_problem_and_fix(error, study, layout))


def _problem_and_fix(error: Exception, study: Study, layout: Layout) -> tuple[str, str]:
    if isinstance(error, MissingField):
        return _missing(error.owner, error.field, study)
    if isinstance(error, NameError | AttributeError) and error.name:
        known = [name for name in _names_near(error) if not name.startswith("_")]
        hint = suggest(error.name, known)
        return f"{type(error).__name__}: {error}", hint if "?" in hint else "correct that line"
    if is_numbas(error):
        return (
            "a function with @njit cannot take these arguments in an interpreted run",
            "remove the @njit: all that a step calls is compiled without it",
        )
    if not isinstance(error, Fault):
        return f"{type(error).__name__}: {error}", "correct that line"
    events, tables = list(layout.events), list(study.inputs.lookups)
    match error.args:
        case "not ahead", event, time:
            fault = "in the past" if time == time else "not a number (NaN)"
            return (
                f"the event '{events[event]}' is scheduled at time {time:.6g}, which is {fault}",
                "schedule it at life.now plus a waiting time of 0 or more",
            )
        case "queue full", event:
            return (
                (
                    f"the queue overflows on scheduling '{events[event]}': "
                    f"{limits.QUEUED_EVENTS} events are pending"
                ),
                (
                    "cancel those that no longer apply, and let a repeating event schedule its"
                    " successor"
                ),
            )
        case "no row", packed, key, *_ if packed.flat[NUMBER] == A_CURVE:
            return (
                f"a curve is read at {key:.6g} years, where it has no value",
                (
                    f"read it from 0 to {YEARS_PAST_HORIZON} years past the horizon, and only as"
                    " far as its tables or its follow-up reach"
                ),
            )
        case "no row", packed, key, *codes:
            table = study.tables(study.parameters.base)[tables[int(packed.flat[NUMBER])]]
            key, *codes = (key, *codes) if table.has_numeric_key else (0.0, key, *codes)
            labels = [study.population.labels.get(c, f"{c:g}") for c in codes if c != NONE]
            if not table.accepts(len(labels) + table.has_numeric_key):
                keys = ", ".join(table.key_names)
                return (
                    f"table '{table.name}' is read with other keys than {keys}",
                    "pass just those",
                )
            return table.describe_gap(key, labels)
        case ("not a curve",):
            return "time_from is given a table", "give it one of the study's `curves`"
        case "not steps", packed:
            name = tables[int(packed.flat[NUMBER])]
            return f"table '{name}' does not hold steps at whole ages", "use a life table"
        case "not declared", what, number:
            return (
                f"there is no {what} number {number}",
                f"pass what the model's declaration of a {what} returned",
            )
        case "bad argument", what, value:
            return f"{what} is {value:.6g}", "keep it above 0"
        case "not a share", value:
            return f"life.alive is {value:.6g}", "keep it from 0 to 1"
        case ("resurrection",):
            return "a dead person is moved to a living state", "return once the person has died"
        case "not finite", value:
            return (
                f"an amount is {value}",
                "look for a division by zero, or the logarithm of 0 or less",
            )
        case ("endless",):
            return (
                f"the life never ends: it has had {limits.EVENTS_PER_LIFE:,} events",
                "let time move on between events",
            )
    return (
        "this life fails when compiled, but not when interpreted",
        "look for a name that is read before it is set, or a whole number past 9e18",
    )


def is_numbas(error: BaseException | None) -> bool:
    return type(error).__module__.startswith("numba.")


def _names_near(error: NameError | AttributeError) -> list[str]:
    if isinstance(error, AttributeError):
        return dir(error.obj)
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return [name for frame in frames[-1:] for name in (*frame.f_locals, *frame.f_globals)]


def _missing(owner: str, field: str, study: Study) -> tuple[str, str]:
    if owner == "person":
        study.population.require_readable([field])
        return (
            f"people have no '{field}'",
            f"add it to the population in {study.document.path}, or to the model's `fields`",
        )
    if owner == "p":
        hint = suggest(field, [*study.parameters.base, *study.inputs.lookups])
        return (
            f"the study has no parameter or table '{field}'",
            f"add it to {study.document.path}" + (f"; {hint}" if "?" in hint else ""),
        )
    return f"`life` has no '{field}'", "keep a person's own values in the model's `fields`"


def compile_error(error: Exception, source: Source, study: Study) -> InputError:
    """numba's pages of text as one line, at the innermost line of the author's that it names."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    place, end = Place(str(source.path)), len(text)
    for match in re.finditer(r'File "([^"\n]+)", line (\d+)|from ([^\n]+?\.py) \((\d+)\)', text):
        name = (match[1] or match[3]).replace("\\", "/").rsplit("/", 1)[-1]
        if file := next((file for file in source.files if file.name == name), None):
            place, end = Place(str(file), int(match[2] or match[4])), match.start()
            break
    lines = [line.strip() for line in text[:end].splitlines() if line.strip()]
    failed = max((i for i, line in enumerate(lines) if "Failed in nopython" in line), default=-1)
    reason = (lines[failed + 1 :] or [type(error).__name__])[0]
    if unknown := re.search(_UNKNOWN_NAME, reason):
        return _unknown_name(unknown[unknown.lastindex or 0], place, source, study)
    if called := re.search(r"No implementation of function Function\(<function (\w+)", reason):
        reason = f"`{called[1]}` does not take these arguments"
    if reason == "AssertionError":  # all that numba says of the following
        reason = "perhaps one name holds both an array of `p` and another array: use its `.copy()`"
    reason = re.sub(r"Record\(.*", "a record", reason)[:200]
    return place.error(
        f"numba cannot compile this ({reason})",
        f"keep to numbers, arrays, `math` and NumPy here, or run it interpreted with {INTERPRETED}",
    )


def _unknown_name(name: str, place: Place, source: Source, study: Study) -> InputError:
    nodes = nodes_of(source.code.texts)
    if not place.line:
        uses = (Place(str(f), getattr(n, "lineno", None)) for f, n in nodes if last_name(n) == name)
        place = next(uses, place)
    known = {*study.parameters.base, *study.inputs.lookups, *study.population.attributes}
    known |= {last_name(node) for _, node in nodes}
    hint = suggest(name, sorted(known - {name}))
    return place.error(
        f"no parameter, table, attribute, field or other thing is named '{name}'",
        hint if "?" in hint else f"correct it, or define it here or in {study.document.path}",
    )
