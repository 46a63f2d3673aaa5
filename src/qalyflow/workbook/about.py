"""The sheet that explains the workbook."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from qalyflow.study.study import Study
from qalyflow.version import VERSION
from qalyflow.workbook.book import Cell, Sheet

_RESULTS = (
    "They are discounted unless they say otherwise. Increments and pairwise_icer are against the"
    " first strategy, and icer is against the one before on the frontier."
)
_TIME = "A row's probabilities lead to the next row. The cycle and the horizon are fixed."
_CHECKS = (
    "Results show #N/A after a change that the model would refuse, such as probabilities that sum"
    " to more than 1. Each strategy's checks show where. A number typed over the formula of a"
    " parameter that strategies derive anew does the same: change what it is derived from."
)


def write_about(sheet: Sheet, study: Study, frozen: Sequence[str], sheets: Sequence[Sheet]) -> None:
    sheet.cells[0, 0] = Cell(study.title, style="title")
    sheet.cells[2, 0] = Cell("An input looks like this", style="input")
    text = "Change one, and all results follow. Every other number is a formula, or is fixed."
    sheet.cells[2, 1] = Cell(text, style="prose")
    rows = [*_topics(study, frozen), ("", ""), ("Sheets", "")]
    rows += [(one.name, one.about) for one in sheets if one.cells and one is not sheet]
    for row, (topic, text) in enumerate(rows, start=3):
        sheet.cells[row, 0] = Cell(topic, style="prose" if text else "section")
        sheet.cells[row, 1] = Cell(text, style="prose")


def _topics(study: Study, frozen: Sequence[str]) -> Iterator[tuple[str, str]]:
    spec, timing = study.spec, study.timing
    yield "Made by", f"qalyflow {VERSION}, from {study.document.path.name}. It has no macros."
    yield from (("Model", text) for text in (spec.description, spec.source) if text)
    money = f", with money in {spec.currency}" * bool(spec.currency)
    yield "Results", f"For one person{money}. {_RESULTS}"
    if study.effect.of and not study.effect.is_qalys:
        better = "Less is better, so an increment is what is averted." * study.effect.averted
        yield "Effect", f"{study.effect.label}, the sum of {', '.join(study.effect.of)}. {better}"
    if excluded := spec.perspective.excludes:
        yield "Perspective", f"The total cost leaves out {', '.join(excluded)}."
    if not spec.model.is_tree_alone:
        cycles = f"{timing.cycles:,} cycles of {spec.time.cycle}, counted by {timing.counting}."
        yield "Time", f"{cycles} {_TIME}" + "".join(f" So is {name}." for name in frozen)
    yield "Checks", _CHECKS
    if study.document.best_fit:
        yield (
            "Calibration",
            "Calibrated parameters hold the best fit. No change calibrates them again.",
        )
    if study.fitted:
        yield "Curves", "Fitted coefficients are parameters, on the scale that their names give."
    yield from (("Note", text) for text in study.model_notes)
    yield from (("Caution", text) for text in study.cautions)
