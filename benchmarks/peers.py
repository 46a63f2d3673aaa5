"""The shipped models again, for other engines and written as well as each allows."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from heormodel.models import MicrosimModel
from heormodel.run import run_psa

from qalyflow.study.study import Study
from qalyflow.tables.matrices import rates_from_probabilities

Values = Mapping[str, float]
Peer = Callable[[], np.ndarray]  # runs, and returns the mean cost and QALYs of each strategy


def _runner(study: Study, engine: MicrosimModel) -> Peer:
    draws = pd.DataFrame({"unused": [0.0]}, index=pd.RangeIndex(1, name="iteration"))

    def run() -> np.ndarray:
        outcomes = run_psa(engine, draws, seed=1, sequential=True, progress=False).outcomes
        return outcomes.summary().loc[list(study.strategies), ["cost", "qaly"]].to_numpy()

    return run


def _by_strategy(study: Study) -> dict[str, Values]:
    return dict(zip(study.strategies, study.parameters.by_strategy(), strict=True))


def sick_sicker_rewards(p: Values) -> tuple[np.ndarray, np.ndarray]:
    drug = p["treated"] * p["c_treatment"]
    costs = np.array([p["c_healthy"], p["c_sick"] + drug, p["c_sicker"] + drug, 0])
    return costs, np.array([1, p["u_treated"] if p["treated"] else p["u_sick"], p["u_sicker"], 0])


def sick_sicker_matrix(p: Values, straight_to_sicker: float = 0.0) -> np.ndarray:
    matrix = np.zeros((4, 4))
    matrix[0, 1:] = p["p_onset"], straight_to_sicker, p["p_die"]
    matrix[1] = p["p_recover"], 0, p["p_progress"], 1 - np.exp(-p["hr_sick"] * p["r_die"])
    matrix[2, 3] = 1 - np.exp(-p["hr_sicker"] * p["r_die"])
    return matrix + np.diag(1 - matrix.sum(axis=1))


def _from_tables(
    study: Study, people: int, matrices: np.ndarray, rewards: dict[str, tuple[np.ndarray, ...]]
) -> Peer:
    """Matrices and rewards are worked out once, so that each cycle only indexes them."""
    engine = MicrosimModel.discrete(
        states=tuple(study.spec.model.states),
        transition_probabilities=lambda _, key, state, attrs, rng: matrices[
            attrs["cycle"].iat[0]
        ].take(state, axis=0),
        state_rewards=lambda _, key, state, attrs: tuple(r.take(state) for r in rewards[key]),
        interventions=list(study.strategies),
        n_cycles=study.timing.cycles,
        population=people,
        cycle_correction="none",
    )
    return _runner(study, engine)


def sick_sicker(study: Study, people: int) -> Peer:
    matrices = np.array([sick_sicker_matrix(study.parameters.base)] * study.timing.cycles)
    rewards = {key: sick_sicker_rewards(p) for key, p in _by_strategy(study).items()}
    return _from_tables(study, people, matrices, rewards)


def cervix_rewards(p: Values) -> tuple[np.ndarray, np.ndarray]:
    stages = ["cin1", "cin2", "cin3", "figo1", "figo2", "figo3", "figo4"]
    ill = [p[f"c_{stage}"] + p["treated"] * p["c_treatment"] for stage in stages]
    precancer = p["u_cin_treated"] if p["treated"] else p["u_cin"]
    utilities = [1, 1, *[precancer] * 3, *[p["u_cancer"]] * 4, 1, 0, 0]
    return np.array([0, p["c_infection"], *ill, p["c_survivor"], 0, 0]), np.array(utilities)


def cervix(study: Study, people: int) -> Peer:
    matrices = np.repeat(study.inputs.transitions["natural_history"].matrices, 5, axis=0)
    return _from_tables(
        study, people, matrices, {k: cervix_rewards(p) for k, p in _by_strategy(study).items()}
    )


def sick_sicker_time(study: Study, people: int) -> Peer:
    dt, cycles, values = study.timing.dt, study.timing.cycles, _by_strategy(study)
    tables = study.tables({})
    ages = tables["age_shares"].series[0]

    def rows(p: Values) -> np.ndarray:
        """Every row that can occur: healthy by age, sick by months sick, sicker, dead."""
        progress = p["r_progress_treated" if p["treated"] else "r_progress"]
        table = np.zeros((101 + cycles + 2, 4))
        healthy, sick = table[:101], table[101:-2]
        healthy[20:, 3] = -np.expm1(-dt * tables["mortality"](np.arange(20, 101)))
        healthy[:, 1] = (1 - healthy[:, 3]) * -np.expm1(-dt * p["r_onset"])
        healthy[:, 0] = 1 - healthy.sum(axis=1)
        sick[:, 3] = -np.expm1(-dt * tables["sick_mortality"](np.arange(cycles) / 12))
        sick[:, 0] = (1 - sick[:, 3]) * -np.expm1(-dt * p["r_recover"])
        sick[:, 2] = (1 - sick[:, 3]) * -np.expm1(-dt * progress)
        sick[:, 1] = 1 - sick.sum(axis=1)
        table[-2, 2:] = np.exp(-dt * p["r_die_sicker"]), -np.expm1(-dt * p["r_die_sicker"])
        table[-1, 3] = 1
        return table

    all_rows = {key: rows(p) for key, p in values.items()}
    rewards = {key: [r * dt for r in sick_sicker_rewards(p)] for key, p in values.items()}
    first_row = np.array([0, 101, 101 + cycles, 102 + cycles])

    def transitions(
        _: object, key: str, state: np.ndarray, attrs: pd.DataFrame, rng: object
    ) -> np.ndarray:
        age = attrs["age"].to_numpy() + attrs["cycle"].iat[0] // 12
        offset = (state == 0) * age + (state == 1) * attrs["time_in_state"].to_numpy()
        return all_rows[key].take(first_row.take(state) + offset, axis=0)

    def state_rewards(
        _: object, key: str, state: np.ndarray, attrs: pd.DataFrame
    ) -> tuple[np.ndarray, ...]:
        cost, utility = (reward.take(state) for reward in rewards[key])
        if values[key]["treated"]:
            utility = np.where(state == 1, utility * attrs["response"].to_numpy(), utility)
        return cost, utility

    def population(rng: np.random.Generator, count: int) -> pd.DataFrame:
        age = rng.choice(ages.keys.astype(int), count, p=ages.values / ages.values.sum())
        return pd.DataFrame({"age": age, "response": rng.uniform(0.95, 1.05, count)})

    engine = MicrosimModel.discrete(
        states=tuple(study.spec.model.states),
        transition_probabilities=transitions,
        state_rewards=state_rewards,
        interventions=list(study.strategies),
        n_cycles=cycles,
        population=population,
        n_individuals=people,
        cycle_length=dt,
        discount_rate=(1 + 0.03 * dt) ** 12 - 1,
        cycle_correction="simpson",
    )
    return _runner(study, engine)


def sick_sicker_events(study: Study, people: int) -> Peer:
    base = study.parameters.base
    rates, _ = rates_from_probabilities(
        sick_sicker_matrix(base, base["p_onset"] * base["p_progress"])
    )
    mean_waits = np.divide(1, rates, out=np.full((4, 4), np.inf), where=rates > 0)
    rewards = {key: sick_sicker_rewards(p) for key, p in _by_strategy(study).items()}
    engine = MicrosimModel.continuous(
        states=("healthy", "sick", "sicker", "dead"),
        event_times=lambda _, key, state, attrs, rng: (
            mean_waits.take(state, axis=0) * rng.standard_exponential((len(state), 4))
        ),
        state_reward_rates=lambda _, key, state, attrs: tuple(r.take(state) for r in rewards[key]),
        interventions=list(study.strategies),
        horizon=study.timing.horizon,
        population=people,
        discount_rate=np.log(1.03),
    )
    return _runner(study, engine)
