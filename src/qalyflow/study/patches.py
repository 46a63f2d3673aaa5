"""Patches: changes to a study by dotted path, from scenarios, sweeps and the command line."""

from __future__ import annotations

import copy
import difflib
import itertools
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from qalyflow import limits
from qalyflow.errors import Place, Problems, quoted, suggest
from qalyflow.formulas.parser import constant
from qalyflow.study import schema
from qalyflow.study.document import Document, Key, parse_yaml
from qalyflow.study.validation import known_keys

# Below these, keys are the author's own names, so a new one is more likely a slip than a wish.
_CLOSED = (
    ("parameters",),
    ("strategies",),
    ("model", "states"),
    ("tables",),
    ("curves",),
    ("scenarios",),
)
_EXISTING_ONLY = (("population", "attributes"), ("model", "let"))


@dataclass(frozen=True)
class Change:
    path: str
    value: Any
    place: Place


def changes_from(patch: Mapping[str, Any], origin: str) -> list[Change]:
    """A patch from Python, with its values as a study file would hold them."""
    return [Change(str(k), _as_read(v), Place(origin, None, str(k))) for k, v in patch.items()]


def changes_in(document: Document, patch: Mapping[str, Any], *key: str) -> list[Change]:
    return [Change(path, value, document.place(*key, path)) for path, value in patch.items()]


def may_load_files(paths: Iterable[str]) -> bool:
    """Whether a patch of these paths may bring in another table, list of people or model."""
    sections = ("tables", "population", "joint_distributions")
    return any(p.partition(".")[0] in sections or p in ("model", "model.python") for p in paths)


def read_setting(setting: str, origin: str) -> Change:
    """One PATH=VALUE of the command line, where the value is YAML."""
    path, _, text = setting.partition("=")
    if not text.strip():
        fix = "write PATH=VALUE, or PATH=null to remove the key"
        raise Place(origin).error(f"{quoted(setting)} sets nothing", fix)
    problems = Problems()
    value: Any = text.strip()
    if value[:1] in "{[\"'" or value == "null":
        value = parse_yaml(text, origin, problems)[0]
    problems.raise_any()
    return Change(path.strip(), value, Place(origin, None, path.strip()))


def _as_read(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_read(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_read(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if value is None else str(value)


def apply_changes(
    document: Document, changes: Iterable[Change], known: Collection[str] = ()
) -> Document:
    """`known` are parameters that the document need not hold, such as those from a file."""
    data = dict(document.data)
    patched_at, fixed = dict(document.patched_at), list(document.fixed)
    cautions, best_fit = list(document.cautions), dict(document.best_fit)
    problems = Problems()
    for change in changes:
        with problems.gather():
            parameters = data.get("parameters")
            parameters = [*(parameters if isinstance(parameters, dict) else ()), *known]
            parts = change.path.split(".")
            if parts[0] in parameters and (len(parts) == 1 or parts[0] not in data):
                if len(parts) == 1 and isinstance(change.value, str):
                    fixed.append((parts[0], change.value, change.place))
                    continue
                parts.insert(0, "parameters")
            if parts[0] not in schema.StudyFile.model_fields:
                raise change.place.error(
                    f"{quoted(parts[0])} is neither a parameter nor a key of the study",
                    suggest(parts[0], [*parameters, *schema.StudyFile.model_fields]),
                )
            data[parts[0]] = copy.deepcopy(data.get(parts[0]))
            key = _assign(data, parts, change, cautions)
            patched_at = {k: p for k, p in patched_at.items() if k[: len(key)] != key}
            patched_at[key] = change.place
            if key[0] == "parameters" and key[2:] in ((), ("value",), ("formula",)):
                fixed = [entry for entry in fixed if key[1:2] not in ((), entry[:1])]
                best_fit = {n: v for n, v in best_fit.items() if key[1:2] not in ((), (n,))}
    problems.raise_any()
    return replace(
        document,
        data=data,
        patched_at=patched_at,
        fixed=tuple(fixed),
        cautions=tuple(cautions),
        best_fit=best_fit,
    )


def _assign(data: dict[str, Any], parts: list[str], change: Change, cautions: list[str]) -> Key:
    node: Any = data
    key: Key = ()
    while True:
        part: Any  # an index or a key
        if isinstance(node, list):
            if parts[0] not in map(str, range(len(node))):
                raise change.place.error(
                    f"the list has no entry {quoted(parts[0])}", "count its entries from 0"
                )
            part, parts = int(parts[0]), parts[1:]
        else:
            # A state's name may itself hold dots.
            lengths = (n for n in range(len(parts), 0, -1) if ".".join(parts[:n]) in node)
            length = next(lengths, len(parts) if key[-1:] in (("to",), ("rates",)) else 1)
            part, parts = ".".join(parts[:length]), parts[length:]
            if part not in node:
                _check_new_key(key, part, node, change, is_last=not parts)
                cautions += _near_misses(data, key, part, node, change)
        key = (*key, part)
        if not parts:
            if change.value is None and isinstance(node, dict):
                node.pop(part, None)
            else:
                node[part] = change.value
            return key
        child = node[part] if isinstance(node, list) else node.get(part)
        if isinstance(child, str) and key[:-1] == ("parameters",):
            child = {"value": child}
        elif isinstance(child, str):
            raise change.place.error(
                f"{'.'.join(map(str, key))} is one value, with no key {quoted(parts[0])}",
                "set it as a whole",
            )
        node[part] = {} if child is None else child
        node = node[part]


def _near_misses(data: Any, key: Key, part: str, node: Any, change: Change) -> list[str]:
    """A new name of the author's that is nearly one beside it, as `drugs` is to `drug`."""
    if key[-1:] in (("to",), ("rates",), ("set",), ("initial",)) or part in known_keys(key):
        return []  # such names are checked, and may well be alike
    near = difflib.get_close_matches(part.lower(), [str(name).lower() for name in node], 1, 0.75)
    if not near or not part[:1].isalpha() or f"'{part}':" in str(data.get(key[0] if key else "")):
        return []
    return [
        f"The patch {change.path} adds '{part}' beside '{near[0]}', which stays as it was. If it "
        "was meant to change that, spell it alike."
    ]


def _check_new_key(key: Key, part: str, node: Any, change: Change, is_last: bool) -> None:
    if change.value is None and part not in known_keys(key):
        raise change.place.error(
            f"{'.'.join(map(str, key))} has no {quoted(part)} to remove",
            suggest(part, [*node, *known_keys(key)]) if node else "remove this from the patch",
        )
    whole_entry = is_last and isinstance(change.value, dict)
    if (key in _CLOSED and not whole_entry) or (key in _EXISTING_ONLY and node):
        fix = suggest(part, node)
        if key in _CLOSED or "?" in fix:
            raise change.place.error(f"{'.'.join(map(str, key))} has no {quoted(part)}", fix)


@dataclass(frozen=True)
class Variant:
    """One run of the scenarios stage. `swept` are the changes that a sweep has made."""

    scenario: str
    label: str
    changes: tuple[Change, ...]
    swept: tuple[Change, ...] = ()


def scenario_variants(
    document: Document, name: str, scenario: schema.Scenario, base: Mapping[str, float]
) -> list[Variant]:
    place = document.place("scenarios", name)
    if not (scenario.set or scenario.sweep) or len(scenario.sweep) > 2:
        raise place.error("a scenario needs `set`, or a `sweep` of one or two paths", "give one")
    fixed = changes_in(document, scenario.set, "scenarios", name, "set")
    axes = [
        [replace(axis, value=value) for value in _sweep_values(axis, base)]
        for axis in changes_in(document, scenario.sweep, "scenarios", name, "sweep")
    ]
    if len(axes) == 2:
        _check_points(len(axes[0]) * len(axes[1]), place)
    label = scenario.label or name
    return [Variant(name, label, (*fixed, *point), point) for point in itertools.product(*axes)]


def _check_points(count: float, place: Place) -> None:
    if count > limits.SWEEP_POINTS:
        raise place.error(
            f"the sweep has {count:,.0f} points, over the limit of {limits.SWEEP_POINTS:,}",
            "take larger steps",
        )


def _sweep_values(axis: Change, base: Mapping[str, float]) -> list[Any]:
    given = axis.value
    if isinstance(given, list) and given:
        _check_points(len(given), axis.place)
        if len(set(map(str, given))) < len(given):
            raise axis.place.error("a value stands twice in the sweep", "list each once")
        return given
    if not isinstance(given, dict) or set(given) != {"from", "to", "step"}:
        raise axis.place.error(
            "this is no sweep", "write a list, or {from: 0, to: 1, step: 0.1} with just those keys"
        )
    first, last, step = (constant(str(given[k]), axis.place, base) for k in ("from", "to", "step"))
    if step == 0 or (last - first) / step < 0:
        raise axis.place.error(
            f"steps of {step:g} never lead from {first:g} to {last:g}", "correct the step"
        )
    steps = (last - first) / step
    _check_points(steps + 1, axis.place)
    inner = [first + i * step for i in range(int(steps) + 1) if steps - i > 1e-9]
    # Rounded to the step's scale, so that three steps of 0.1 are 0.3.
    return [f"{0 if abs(value) < 1e-12 * abs(step) else value:.14g}" for value in [*inner, last]]
