"""What can reach a calibration: all that decides the moves, and no cost or utility."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from qalyflow.study.effects import words_in
from qalyflow.study.study import Study

_AMOUNTS = {"label", "cost", "entry_cost", "entry_qalys", "utility", "qalys", "life_years"}
_AMOUNTS |= {"outcomes", "entry_outcomes", "time"}


def _moves_of(node: dict[str, Any]) -> dict[str, Any]:
    """Of a state, or of a node of a tree."""
    kept = {key: value for key, value in node.items() if key not in _AMOUNTS}
    return kept | {"branches": {name: _moves_of(one) for name, one in node["branches"].items()}}


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _named_in_code(study: Study) -> list[str]:
    if not study.python_file:
        return []
    from qalyflow.engines.python.amounts_only import deciding_names
    from qalyflow.engines.python.loading import load_source

    source, spec = load_source(study.python_file, study.inputs.coding), study.spec
    known = {*spec.parameters, *spec.tables, *spec.curves}
    read = known if source.names is None else known & deciding_names(source.code.texts.values())
    return sorted(read)


def _reached(study: Study, spec: dict[str, Any]) -> tuple[list[Any], dict[str, list[Any]]]:
    """The settings that it reads, and the definitions of every name that those lead to."""
    assert study.calibration
    strategy, model = study.calibration.strategy, dict(spec["model"])
    lets, trees, tree = model.pop("let"), model.pop("trees"), model.pop("tree")
    tree = trees.get(strategy, tree)
    model["states"] = {name: _moves_of(state) for name, state in model["states"].items()}
    own = dict(spec["calibration"])
    own["targets"] = {
        name: one | {"label": "", "source": ""} for name, one in own["targets"].items()
    }
    read = [own, strategy, model, tree and _moves_of(tree), spec["time"], spec["population"]]
    read.append(_named_in_code(study))

    def definitions(name: str) -> list[Any]:
        parameter = spec["parameters"].get(name, {})
        keys = ["value", "formula", *["distribution"] * (name in own["parameters"])]
        fit = study.fitted.get(name)
        found = [parameter.get(key) for key in keys]
        found += [lets.get(name), spec["tables"].get(name), spec["curves"].get(name)]
        found += [spec["strategies"][strategy]["set"].get(name), fit and fit.coefficients]
        found += [text for fixed, text, _ in study.document.fixed if fixed == name]
        for joint in (one for one in spec["joint_distributions"] if name in one["parameters"]):
            if joint["kind"] == "dirichlet" or name in own["parameters"]:
                found.append(joint | {"source": ""})
        return found

    reached: dict[str, list[Any]] = {}
    waiting: Any = read
    while waiting:
        texts = list(_texts(waiting))
        waiting = {name: definitions(name) for name in {*texts, *words_in(*texts)} - {*reached}}
        reached |= waiting
    return read, {name: reached[name] for name in sorted(reached) if any(reached[name])}


def settings(study: Study, spec: dict[str, Any]) -> list[Any]:
    return list(_reached(study, spec))


def names(study: Study) -> set[str]:
    """The parameters, tables and curves that it may read."""
    return {*_reached(study, study.spec.model_dump())[1]}
