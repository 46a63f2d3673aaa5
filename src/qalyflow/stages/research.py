"""Stage 04b: what research is worth, from the draws of the probabilistic stage."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from qalyflow.economics.information import Decision
from qalyflow.economics.research import SAMPLE_COLUMNS, decisions, sample_information
from qalyflow.economics.uncertainty import Draws
from qalyflow.engines.streams import stream_id, to_uniform, words
from qalyflow.running.context import Run
from qalyflow.study.research import read_research


def run_stage(run: Run) -> None:
    study, earlier = run.study, run.earlier("probabilistic")
    research, parameters = read_research(study), earlier["parameters"]
    research.check({name: parameters[name].to_numpy() for name in study.parameters.base})
    people = research.population.discounted if research.population else math.nan
    draws = Draws.from_table(earlier["draws"][["draw", "strategy", "cost", "qalys"]])
    decision = Decision(
        draws.net_benefit(study.willingness_to_pay),
        parameters[list(study.parameters.distributions)].to_numpy(float),
    )
    evpi = earlier["information"].set_index("wtp").loc[study.willingness_to_pay]
    perfect = [("all", "all", "", evpi["evpi"], evpi["evpi_se"])]
    columns = ["name", "kind", "parameters", "evppi", "evppi_se"]
    perfect += earlier["partial_information"][columns].itertuples(index=False, name=None)
    parts = [pd.DataFrame(columns=list(SAMPLE_COLUMNS)).astype(SAMPLE_COLUMNS)]
    for name, design in research.designs.items():
        truth = parameters[sorted(one.parameter for one in design.observes)]
        question = decision.about(truth.to_numpy(float))
        worth = question.perfect()
        perfect.append((name, "design", ", ".join(truth), worth.value, worth.error))
        luck = {one: _luck(study.spec.seed, one, len(truth)) for one in truth}
        parts.append(sample_information(question, design, truth, luck, people).assign(design=name))
    samples = pd.concat(parts, ignore_index=True)
    values = pd.DataFrame(perfect, columns=[*columns[:3], "per_person", "per_person_se"])
    run.write(
        sample_information=samples,
        decisions=decisions(samples),
        population_information=values.assign(
            people=people,
            population=people * values["per_person"],
            population_se=people * values["per_person_se"],
        ),
    )
    notes = earlier["notes"][["topic", "text"]].itertuples(index=False, name=None)
    run.write_notes([*notes, ("draws", str(len(draws)))])


def _luck(seed: int, parameter: str, draws: int) -> np.ndarray:
    """Parameters take the numbers of person 0, so those of person 1 can never be theirs."""
    stream = stream_id(f"sample:{parameter}")
    return to_uniform(words(seed, np.arange(draws) + 1, 1, stream, 0)[0])
