"""The publication's parameters and input tables: the key ones, and the appendix of all."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from qalyflow.formulas.distributions import TAILS
from qalyflow.reports import distribution_words
from qalyflow.reports.document import Block, Cell, Column, Estimate, Table, rounded, texts
from qalyflow.reports.look import counted
from qalyflow.reports.sections import univariate
from qalyflow.reports.sections.results import Results
from qalyflow.study.study import Study

MOST_KEY_PARAMETERS = 12
_BETWEEN = {
    "step": "",
    "linear": "Values between rows are interpolated.",
    "log_linear": "Values between rows are interpolated in logs.",
}


def key_blocks(results: Results) -> Iterator[Block]:
    study, tornado = results.study, results["univariate"]["tornado"]
    uncertain = [name for name in study.spec.parameters if name in study.parameters.bounds]
    shown, caption = uncertain[:MOST_KEY_PARAMETERS], "The uncertain parameters."
    if shown != uncertain:
        total = counted(len(uncertain), "uncertain parameter")
        caption = f"The first {len(shown)} of the {total}."
        if len(tornado):
            is_leading = tornado["strategy"] == univariate.leading_strategy(results)
            bars = tornado[is_leading & (tornado["measure"] == results.look.decisive)]
            widest = set(bars.nlargest(MOST_KEY_PARAMETERS, "swing")["parameter"])
            shown = [name for name in uncertain if name in widest]
            caption = f"Of the {total}, the {len(shown)} with the widest bars in the tornado."
    if shown:
        labels = {name: results.label(name) for name in shown}
        yield _table(study, "07 Key parameters", caption, labels, "The appendix has them all.")


def full_table(study: Study) -> Table:
    specs = study.spec.parameters
    labels = {name: f"{one.label} [{name}]" if one.label else name for name, one in specs.items()}
    note = "Names in square brackets are those of the formulas."
    return _table(study, "07 Parameters", "Every parameter of the model.", labels, note)


def _table(study: Study, sheet: str, caption: str, labels: Mapping[str, str], note: str) -> Table:
    specs, parameters = study.spec.parameters, study.parameters
    names, subheads = _grouped(study, list(labels))
    is_drawn = any(name in parameters.distributions for name in names)
    columns = [
        texts("Parameter", (labels[name] for name in names)),
        Column("Value" + " (95% interval)" * is_drawn, [_value(study, name) for name in names]),
    ]
    optional = {
        "Range": [_range(study, name) for name in names],
        "Distribution": [_distribution(study, name) for name in names],
        "Source": [specs[name].source for name in names],
    }
    columns += [texts(title, cells) for title, cells in optional.items() if any(cells)]
    if is_drawn:
        note += (
            " An interval holds the middle 95% of its distribution, whose arguments are rounded."
            " One given by a spread alone has the value as its mean."
        )
    note += " A range is used in the tornado, and is not drawn from." * any(optional["Range"])
    table = Table(sheet, caption, columns, note)
    return replace(table, subheads=subheads)


def _grouped(study: Study, names: Sequence[str]) -> tuple[list[str], dict[int, str]]:
    """Groups come in the order of their first members, and those with none come last."""
    groups: dict[str, list[str]] = {}
    for name in sorted(names, key=lambda name: not study.spec.parameters[name].group):
        groups.setdefault(study.spec.parameters[name].group or "Other", []).append(name)
    ordered: list[str] = []
    subheads = {}
    for group, members in groups.items():
        subheads[len(ordered)] = group
        ordered += members
    return ordered, {} if [*groups] == ["Other"] else subheads


def _value(study: Study, name: str) -> Cell:
    value = rounded(study.parameters.base[name], 4)
    if distribution := study.parameters.distributions.get(name):
        return Estimate(value, tuple(map(rounded, distribution.quantile(TAILS))))
    return value


def _range(study: Study, name: str) -> str:
    parameters = study.parameters
    if not study.spec.parameters[name].range or name in {*parameters.posterior, *parameters.fixed}:
        return ""
    return "\u00a0to\u00a0".join(str(rounded(end, 4)) for end in parameters.bounds[name])


def _distribution(study: Study, name: str) -> str:
    parameters, formula = study.parameters, study.spec.parameters[name].formula
    if name in parameters.posterior:
        return "Calibrated"
    if name in parameters.distributions:
        return distribution_words.of_parameter(study, name)
    return f"= {formula}" if formula and name not in parameters.fixed else ""


def data_blocks(study: Study) -> Iterator[Block]:
    specs, files = study.spec.tables, study.inputs.files
    cells = {
        "Table": [f"{one.label} [{name}]" if one.label else name for name, one in specs.items()],
        "File": [", ".join(p.name for p in files.get(name, [])) or "Below" for name in specs],
        "Source": [one.source for one in specs.values()],
    }
    columns = [texts(title, column) for title, column in cells.items() if any(column)]
    yield Table("07 Data", "The tables that the model reads.", columns)
    for number, (name, spec) in enumerate(specs.items(), start=1):
        if spec.rows:
            titles = [*spec.keys, spec.value or "Value"]
            yield Table(
                f"07 Table {number}",
                f"{spec.label} [{name}]." if spec.label else f"The table {name}.",
                list(map(texts, titles, zip(*_flattened(spec.rows), strict=True))),
                f"As the study file gives it. {_BETWEEN[spec.between]}".strip(),
            )


def _flattened(rows: Any) -> list[tuple[str, ...]]:
    if not isinstance(rows, dict):
        return [(rows,)]
    return [(key, *rest) for key, inner in rows.items() for rest in _flattened(inner)]
