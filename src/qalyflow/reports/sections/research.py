"""Report 04b: the value of perfect information and of studies, and the best size of each."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from qalyflow.reports import claims, research_claims
from qalyflow.reports.curves import MOST_PANELS, Panel, draw_panels, xy
from qalyflow.reports.document import (
    Block,
    Figure,
    Heading,
    Paragraph,
    Table,
    numbers,
    rounded,
    texts,
)
from qalyflow.reports.look import counted, listed
from qalyflow.reports.sections.results import Results, notes
from qalyflow.reports.text import distinct
from qalyflow.study.research import Observation, read_research

ERRORS = "In brackets, the standard error."
MOST_EVEN_SPAN = 30  # of the largest size over the smallest, if they are far from evenly spaced


def blocks(results: Results) -> Iterator[Block]:
    yield Heading("Findings")
    yield from _findings(results)
    if research_claims.withheld(results["research"]):
        return
    yield Heading("Method")
    yield Paragraph(_method(results))
    yield _designs(results)
    yield Heading("Perfect information")
    yield _perfect(results)
    if len(results["research"]["sample_information"]):
        yield Heading("Sample information")
        yield from _figures(results)
        yield _samples(results)


def summary_blocks(results: Results) -> Iterator[Block]:
    yield from _findings(results)
    if not research_claims.withheld(results["research"]):
        yield Paragraph(_method(results))
        yield _designs(results)
        yield from list(_figures(results))[-1:]
        yield _samples(results)


def _labels(results: Results) -> dict[str, str]:
    spec = results.study.spec.analyses.research
    assert spec
    return distinct({name: design.label or name for name, design in spec.designs.items()})


def _findings(results: Results) -> Iterator[Block]:
    found = research_claims.findings(results.look, results["research"], _labels(results))
    return map(Paragraph, found)


def _method(results: Results) -> str:
    research, look = read_research(results.study), results.look
    draws = counted(int(notes(results["research"], "draws")[0]), "probabilistic draw")
    parts = [f"{look.valuation}. All values come from the {draws}."]
    if research.designs:
        parts.append(
            "For the expected value of sample information (EVSI), each design's data are simulated"
            " in every draw, and net benefit is regressed on their means."
        )
    if people := research.population:
        parts.append(
            f"The population is {rounded(people.per_year)} people a year, from year"
            f" {people.delay:g} until year {people.years:g}: {rounded(people.discounted)} when"
            " discounted as costs are."
        )
    if research.designs and people:
        parts.append(
            "The expected net benefit of sampling (ENBS) is the population's EVSI less the"
            " study's cost. It assumes that everyone then gets the strategy that looks best."
        )
    return claims.sentences(*parts)


def _designs(results: Results) -> Table:
    look, designs = results.look, read_research(results.study).designs.values()

    def described(one: Observation) -> str:
        sd = f", sd {rounded(one.sd)}" * (one.family == "normal")
        return f"{results.label(one.parameter)} ({one.family}{sd})"

    columns = [
        texts("Design", _labels(results).values()),
        texts("Observes", (listed(map(described, design.observes)) for design in designs)),
        numbers(look.in_money("Fixed cost"), (design.fixed_cost for design in designs)),
        numbers(look.in_money("Cost per person"), (design.cost_per_person for design in designs)),
    ]
    note = "A design of size n observes, and pays for, n people for each thing that it observes."
    return Table("04b Designs", "The studies that could be done.", columns, note)


def _perfect(results: Results) -> Table:
    look, rows = results.look, results["research"]["population_information"]
    designs = _labels(results)

    def label(name: str, kind: str) -> str:
        if kind == "design":
            return f"All that “{designs[name]}” observes"
        if kind == "parameter":
            return results.label(name)
        return "Everything (EVPI)" if kind == "all" else f"{name} (group)"

    columns = [
        texts("Known exactly", map(label, rows["name"], rows["kind"])),
        numbers(look.in_money("Per person"), rows["per_person"], rows["per_person_se"]),
    ]
    if rows["people"].notna().all():
        title = look.in_money("For the population")
        columns.append(numbers(title, rows["population"], rows["population_se"]))
    caption = f"The value of perfect information (EVPI and EVPPI){look.at_threshold()}."
    return Table("04b Perfect information", caption, columns, ERRORS)


def _samples(results: Results) -> Table:
    look, rows = results.look, results["research"]["sample_information"]
    columns = [
        texts("Design", rows["design"].map(_labels(results))),
        numbers("n", rows["n"], digits=0),
        numbers(look.in_money("EVSI per person"), rows["evsi"], rows["evsi_se"]),
    ]
    if rows["enbs"].notna().all():
        columns += [
            numbers(look.in_money("Population EVSI"), rows["population_evsi"]),
            numbers(look.in_money("Cost of the study"), rows["study_cost"]),
            numbers(look.in_money("ENBS"), rows["enbs"], rows["enbs_se"]),
        ]
    caption = f"The value of each design and size{look.at_threshold()}."
    return Table("04b Sample information", caption, columns, ERRORS)


def _figures(results: Results) -> Iterator[Figure]:
    look, tables, labels = results.look, results["research"], _labels(results)
    samples, perfect = tables["sample_information"], tables["population_information"]
    if samples.empty:
        return
    ceilings = perfect[perfect["kind"] == "design"].set_index("name")["per_person"]
    values, nets = [], []
    for name, label in labels.items():
        rows = samples[samples["design"] == name].assign(strategy="")
        sizes = rows["n"]
        axis: dict[str, Any] = {
            "x_label": "Sample size n",
            "points": len(rows) <= 20,
            "unordered": len(rows) == 1,
        }
        is_uneven = sizes.max() > MOST_EVEN_SPAN * sizes.min() and 4 * sizes.median() < sizes.max()
        if len(rows) == 1 or (is_uneven and len(rows) <= 12):
            rows["n"] = sizes.map("{:,}".format)
        evsi = xy(rows, "n", "evsi", "evsi_se")
        values.append(Panel(label, evsi, under=_level(evsi, ceilings[name]), **axis))
        enbs = xy(rows, "n", "enbs", "enbs_se")
        nets.append(Panel(label, enbs, under=_level(enbs, 0.0), from_zero=False, **axis))
    about = " by sample size, with 95% Monte Carlo intervals."
    about += f" The first {MOST_PANELS} designs are shown." * (len(labels) > MOST_PANELS)
    title, ceiling = look.in_money("EVSI per person"), "EVPPI of what is observed"
    yield Figure(
        "04b_evsi",
        f"The expected value of sample information{about}",
        partial(draw_panels, look, values, title, ceiling),
    )
    if samples["enbs"].notna().all():
        yield Figure(
            "04b_enbs",
            f"The expected net benefit of sampling{about}",
            partial(draw_panels, look, nets, look.in_money("ENBS"), "No study"),
        )


def _level(rows: pd.DataFrame, height: float) -> pd.DataFrame:
    """A line across a panel, in which sizes that are text stand at 0, 1, 2 and so on."""
    is_numeric = pd.api.types.is_numeric_dtype(rows["x"])
    ends = [rows["x"].min(), rows["x"].max()] if is_numeric else [-0.5, len(rows) - 0.5]
    return pd.DataFrame({"strategy": "", "x": ends, "y": height})
