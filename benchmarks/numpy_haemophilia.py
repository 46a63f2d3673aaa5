"""The haemophilia model in plain NumPy, vectorised over patients: the yardstick for the kernel.

It skips what a switch turns off, reads tables by direct indexing, and stops when all are dead.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

from qalyflow.study.study import Study
from qalyflow.tables.cells import category_code


def simulate(
    study: Study, values: Mapping[str, float], people: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Each patient's eleven outcomes, at the base case's switches."""
    p, dt, tables = SimpleNamespace(**values), study.timing.dt, study.tables(values)
    start, untreated = people["age"], people["untreated_bleed_rate"]
    male = people["sex"] == category_code("male")
    sexes = np.array([[category_code("female")], [category_code("male")]])
    weights, rates = (
        tables[name](np.arange(111), sexes).ravel() for name in ("weight", "mortality")
    )
    first_row, days = 111 * male, 365.25 * dt
    works = np.random.default_rng(1).random(len(start)) < p.success_probability * p.gene_therapy

    out = np.zeros((11, len(start)))
    out[[0, 3, 6]] = p.gene_therapy * p.price_gene_therapy
    joint_bleeds = start * untreated * (p.historic_rate / p.mean_untreated_rate) * p.share_joint
    alive, operated = np.ones(len(start)), np.zeros(len(start), bool)
    intercept = p.u_intercept + p.u_male * male
    dose = p.share_joint * p.joint_bleed_dose + (1 - p.share_joint) * p.other_bleed_dose
    bleed_loss = p.share_joint * p.loss_joint_bleed + (1 - p.share_joint) * p.loss_other_bleed
    bleed_rate, treated = untreated * (1 - p.prophylaxis_reduction), np.ones(len(start), bool)
    for k in range(study.timing.cycles):
        if not alive.any():
            break
        age, discount = start + k * dt, 1.03 ** -(k * dt)
        row = first_row + np.minimum(age + 1e-9, 110).astype(np.intp)
        weight = weights.take(row)
        if p.gene_therapy:
            effect = max(
                0, p.gene_reduction - p.waning_per_year * max(0, k * dt - p.full_effect_years)
            )
            bleed_rate = untreated * (1 - effect * works)
            treated = ~works | (bleed_rate > p.switch_rate)
            bleed_rate *= 1 - p.prophylaxis_reduction * treated
        bleeds = bleed_rate * dt
        score = np.minimum(np.floor(joint_bleeds / p.bleeds_per_point), p.max_score)
        surgery = (score == p.surgery_score) & ~operated
        operated |= surgery
        joint_bleeds += bleeds * p.share_joint

        rate = rates.take(row) * (1 + (p.mortality_ratio - 1) / p.historic_rate * bleed_rate)
        surviving = alive * np.exp(-dt * rate)
        present, alive = (alive + surviving) / 2, surviving
        costs = (
            treated * weight * (p.prophylaxis_dose * days / 7 * p.price_per_iu),
            bleeds * weight * (dose * p.share_infused * p.price_per_iu),
            bleeds * (p.share_admitted * p.admission_days * p.price_icu_day)
            + surgery * (p.surgery_days * p.price_ward_day),
            surgery * (p.price_surgery + weight * (p.joint_bleed_dose * p.price_per_iu)),
        )
        utility = intercept + age * (p.u_age + p.u_age_squared * age)
        utility -= p.loss_moderate * (score >= p.moderate_score) + p.loss_severe * (
            score >= p.severe_score
        )
        utility -= bleeds * (bleed_loss * p.bleed_days / days)
        utility -= surgery * (p.loss_surgery * p.surgery_days / days)
        utility -= p.loss_infusions * (treated & works if k == 0 and p.gene_therapy else treated)

        years, weighted = present * dt, present * discount
        for row_number, amount in enumerate((sum(costs) * present, years * utility, years)):
            out[row_number] += amount * discount
            out[row_number + 3] += amount
        for row_number, cost in enumerate(costs, start=7):
            out[row_number] += cost * weighted
    return out.T
