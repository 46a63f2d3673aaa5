"""Cautions for whatever a study states that changes nothing: it is nearly always a slip."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from qalyflow.engines.python.loading import load_source
from qalyflow.errors import InputError
from qalyflow.study import variants
from qalyflow.study.effects import Effects, effects_of, outline_of, used_by, words_in
from qalyflow.study.names import formula_texts
from qalyflow.study.patches import Change, Variant
from qalyflow.study.study import Study

MOST_NAMED = 12
MOST_POINTS = 121  # about, of a sweep that seems flat


@dataclass(frozen=True)
class _Run:
    study: Study
    effects: list[Effects]

    @classmethod
    def of(cls, study: Study) -> _Run:
        names = (
            load_source(study.python_file, study.inputs.coding).names
            if study.python_file
            else set()
        )
        if names is None:
            names = {*study.parameters.base, *study.spec.tables, *study.population.attributes}
        return cls(study, effects_of(study, names))

    @property
    def outline(self) -> list[object]:
        return outline_of(self.study, self.effects)


def idle_cautions(study: Study) -> list[str]:
    base, found = _Run.of(study), list[str]()
    runs, words = [base], set[str]()
    with suppress(InputError):  # here and below, the stage that runs it refuses it
        if changes := variants.cohort_changes(study):
            runs.append(_Run.of(study.patched(changes)))
            found += _idle_patch("analyses.cohort.set", changes, base, runs[-1])
    for name, scenario in study.spec.scenarios.items():
        words |= words_in(*scenario.set.values(), *scenario.sweep.values())
        with suppress(InputError):
            points, own = _telling_points(study, name)
            runs += own
            if scenario.sweep:
                found += _flat_axes(name, points, own)
            else:
                found += _idle_patch(f"The scenario '{name}'", points[0].changes, base, own[0])
    used = study.parameters.inputs(words).union(*(used_by(r.study, r.effects) for r in runs))
    used |= {name for fit in study.fitted.values() for name in fit.coefficients.values()}
    return [*_idle_inputs(study, used, _idle_curves(study, words)), *_idle_settings(runs), *found]


def _telling_points(study: Study, name: str) -> tuple[list[Variant], list[_Run]]:
    """A sweep whose ends are alike may differ between them, so then more of it is looked at."""
    every = variants.variants_of(study, name)
    points = variants.sample_of(every)
    runs = [_Run.of(study.patched(point.changes)) for point in points]
    if len(points) < len(every) and any(_flat_axes(name, points, runs)):
        axes = [
            list({str(c.value): c for c in a}.values())
            for a in zip(*(p.swept for p in every), strict=True)
        ]
        most = MOST_POINTS ** (1 / len(axes))
        kept = [c for axis in axes for c in (*axis[:: math.ceil(len(axis) / most)], axis[-1])]
        points = [point for point in every if all(change in kept for change in point.swept)]
        runs = [_Run.of(study.patched(point.changes)) for point in points]
    return points, runs


def _named(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(f"'{name}'" for name in names[:MOST_NAMED]) + more


def _is_set_by_all(study: Study, name: str) -> bool:
    return all(name in changes for changes in study.parameters.changes.values())


def _idle_curves(study: Study, in_scenarios: set[str]) -> list[str]:
    spec = study.spec
    code = study.python_file.read_text("utf-8", "replace") if study.python_file else ""
    stand_ins = (name for one in spec.strategies.values() for name in one.set.values())
    read = in_scenarios | words_in(code, *stand_ins, *formula_texts(spec.model.model_dump()))
    for _ in spec.curves:
        parts = [spec.curves[name].model_dump() for name in read & {*spec.curves}]
        read |= {text for part in parts for text in formula_texts(part)}
    return [name for name in spec.curves if name not in read]


def _idle_inputs(study: Study, used: set[str], curves: list[str]) -> Iterator[str]:
    parameters, unread = study.parameters, []
    settings = {name for changes in parameters.changes.values() for name in changes}
    for name in (name for name in parameters.base if name not in used):
        is_varied = name in {*parameters.bounds, *parameters.fixed, *study.thresholds}
        if _is_set_by_all(study, name) and is_varied:
            yield (
                f"Every strategy sets '{name}', so drawing it, varying it or patching it changes "
                f"nothing. Leave it out of one strategy's `set`, or set it from itself, as in "
                f"`{name}: {name} * 0.5`."
            )
        elif not _is_set_by_all(study, name) and (is_varied or name not in settings):
            unread.append(name)
    tables = [name for name in study.spec.tables if name not in used]
    for kind, names in (("parameter", unread), ("table", tables), ("curve", curves)):
        if names:
            s, verb, them = ("", "changes", "it") if len(names) == 1 else ("s", "change", "them")
            yield (
                f"The {kind}{s} {_named(names)} {verb} nothing: no formula that is in force reads "
                f"{them}, in any strategy or scenario. Use {them} in the model, or remove {them}."
            )


def _idle_settings(runs: list[_Run]) -> Iterator[str]:
    study, keys = runs[0].study, list(runs[0].study.strategies)
    runs = [run for run in runs if list(run.study.strategies) == keys]
    for index, (key, changes) in enumerate(study.parameters.changes.items()):
        read = set().union(*(run.effects[index].names for run in runs))
        # A comparator may spell out a value that only the other strategies need.
        read_by_any = set().union(*(one.names for run in runs for one in run.effects))
        values, base = study.parameters.by_strategy()[index], study.parameters.base
        idle = [
            n for n in changes if n not in (read if values[n] not in (0, base[n]) else read_by_any)
        ]
        if idle:
            yield (
                f"The strategy '{key}' sets {_named(idle)} to no effect: no formula that is in "
                "force for it reads that. Use it in the model, or remove it."
            )
        for other in range(index) if not idle else ():
            if runs[0].effects[index].outline == runs[0].effects[other].outline:
                yield (
                    f"The strategy '{key}' changes nothing against '{keys[other]}' in the base "
                    "case. Let it `set` a parameter that the model reads to another value."
                )
                break


def _idle_patch(what: str, changes: Sequence[Change], base: _Run, run: _Run) -> Iterator[str]:
    used = used_by(run.study, run.effects) | used_by(base.study, base.effects)
    idle = [c.path for c in changes if c.path in base.study.parameters.base.keys() - used]
    if run.outline == base.outline:
        yield f"{what} changes nothing: it gives the base case again. Check its paths and values."
    elif idle:
        yield f"{what} sets {_named(idle)} to no effect. Check that the model reads that."


def _flat_axes(name: str, points: list[Variant], runs: list[_Run]) -> Iterator[str]:
    for axis, change in enumerate(points[0].swept):
        lines: dict[str, list[list[object]]] = {}
        for point, run in zip(points, runs, strict=True):
            others = str([c.value for i, c in enumerate(point.swept) if i != axis])
            lines.setdefault(others, []).append(run.outline)
        if all(len(line) > 1 and line.count(line[0]) == len(line) for line in lines.values()):
            cause = "every strategy sets it" * _is_set_by_all(runs[0].study, change.path)
            yield (
                f"The sweep '{name}' is flat: '{change.path}' changes nothing, since "
                f"{cause or 'no formula that is in force reads it'}."
            )
