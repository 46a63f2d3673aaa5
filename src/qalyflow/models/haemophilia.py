"""Gene therapy against prophylaxis in haemophilia B, after Meier et al.

The equations are in docs/haemophilia.md, in the same order and with the same names.
"""

import numpy as np

from qalyflow.cycles import (
    CycleModel,
    Life,
    Record,
    add_cost,
    category,
    exp,
    live,
    lookup,
    record,
    uniform,
)

model = CycleModel(
    fields={
        "therapy_works": bool,
        "joint_bleeds": float,
        "last_score": float,
        "operated": bool,
        "weight_kg": float,
        "background_rate": float,
        "utility_norm": float,
        "survival": float,
        "dies_below": float,
    },
    probabilities=[
        "success_probability",
        "share_joint",
        "share_infused",
        "share_admitted",
        "prophylaxis_reduction",
        "gene_reduction",
    ],
    non_negative=["mortality_ratio", "historic_rate", "bleeds_per_point", "vial_size"],
    people="patients",
)

SUCCESS = model.stream("success")
DEATH = model.stream("death")

GENE_THERAPY = model.cost("gene_therapy")
PROPHYLAXIS = model.cost("prophylaxis")
BLEED_TREATMENT = model.cost("bleed_treatment")
HOSPITAL = model.cost("hospital")
SURGERY = model.cost("surgery")

BLEED_RATE = model.measure("bleed_rate", "Bleeds per year")
SCORE = model.measure("score", "Pettersson score")
ON_PROPHYLAXIS = model.measure("on_prophylaxis", "Share on prophylaxis")
UTILITY = model.measure("utility", "Utility")

model.arrow("Treatment", "Bleeds")
model.arrow("Bleeds", "Joint damage")
model.arrow("Joint damage", "Surgery")
model.arrow("Bleeds", "Death")
model.arrow("Bleeds", "Treatment")

MALE = category("male")
OLDEST_AGE = 110.0


def init(life: Life, person: Record, p: Record) -> None:
    past_rate = person.untreated_bleed_rate * (p.historic_rate / p.mean_untreated_rate)
    person.joint_bleeds = person.age * past_rate * p.share_joint
    person.last_score = pettersson_score(person, p)
    person.survival, person.dies_below = 1.0, uniform(life, DEATH)
    if p.gene_therapy:
        add_cost(life, GENE_THERAPY, p.price_gene_therapy)
        person.therapy_works = uniform(life, SUCCESS) < p.success_probability


def birthday(life: Life, person: Record, p: Record) -> None:
    age = min(life.whole_age, OLDEST_AGE)
    person.weight_kg = lookup(life, p.weight, age, person.sex)
    person.background_rate = lookup(life, p.mortality, age, person.sex)
    if p.german_utilities:
        person.utility_norm = lookup(life, p.utility_norms, age, person.sex)


def step(life: Life, person: Record, p: Record) -> None:
    age = person.age + life.now
    days = 365.25 * life.dt
    weight_kg = person.weight_kg

    bleed_rate, on_prophylaxis = treatment(life.now, person, p)
    bleeds = bleed_rate * life.dt
    score = pettersson_score(person, p)
    surgery = needs_surgery(score, person, p)
    present = survive(life, death_rate(bleed_rate, person, p), person, p)

    weekly_iu = in_vials(p.prophylaxis_dose * weight_kg, p) if on_prophylaxis else 0.0
    add_cost(life, PROPHYLAXIS, present * weekly_iu * (days / 7 * p.price_per_iu))
    add_cost(life, BLEED_TREATMENT, present * bleeds * iu_per_bleed(weight_kg, p) * p.price_per_iu)
    admissions = bleeds * (p.share_admitted * p.admission_days * p.price_icu_day)
    ward_stay = p.surgery_days * p.price_ward_day if surgery else 0.0
    add_cost(life, HOSPITAL, present * (admissions + ward_stay))
    operation = p.price_surgery + p.joint_bleed_dose * p.price_per_iu * weight_kg
    add_cost(life, SURGERY, present * operation if surgery else 0.0)

    utility = baseline_utility(age, person, p) - joint_loss(score, p) - bleed_loss(bleeds, days, p)
    if surgery:
        utility -= p.loss_surgery * p.surgery_days / days
    therapy_just_failed = p.gene_therapy and not person.therapy_works and life.cycle == 0
    if on_prophylaxis and not therapy_just_failed:
        utility -= p.loss_infusions
    live(life, present * life.dt, utility)

    person.joint_bleeds += bleeds * p.share_joint
    person.last_score = score
    person.operated |= surgery
    record(life, BLEED_RATE, bleed_rate)
    record(life, SCORE, score)
    record(life, ON_PROPHYLAXIS, on_prophylaxis)
    record(life, UTILITY, utility)


def treatment(years: float, person: Record, p: Record) -> tuple[float, bool]:
    """This cycle's yearly bleed rate, and whether the person is on prophylaxis."""
    bleed_rate = person.untreated_bleed_rate
    if person.therapy_works:
        waned = p.waning_per_year * max(0.0, years - p.full_effect_years)
        bleed_rate *= 1 - max(0.0, p.gene_reduction - waned)
        if not (p.switching and bleed_rate > p.switch_rate):
            return bleed_rate, False
    return bleed_rate * (1 - p.prophylaxis_reduction), True


def pettersson_score(person: Record, p: Record) -> float:
    return min(np.floor(person.joint_bleeds / p.bleeds_per_point), p.max_score)


def needs_surgery(score: float, person: Record, p: Record) -> bool:
    jumped_over = p.surgery_on_crossing != 0 and person.last_score < p.surgery_score < score
    return not person.operated and (score == p.surgery_score or jumped_over)


def death_rate(bleed_rate: float, person: Record, p: Record) -> float:
    return person.background_rate * (1 + (p.mortality_ratio - 1) / p.historic_rate * bleed_rate)


def survive(life: Life, yearly_rate: float, person: Record, p: Record) -> float:
    """Moves `alive` on by one cycle, and returns its mean over the cycle."""
    at_start = life.alive
    # A mortality ratio below 1 can push a heavy bleeder's rate below 0; nobody returns to life.
    person.survival *= exp(-max(yearly_rate, 0.0) * life.dt)
    life.alive = 1.0 * (person.survival > person.dies_below) if p.draw_deaths else person.survival
    return (at_start + life.alive) / 2


def in_vials(iu: float, p: Record) -> float:
    return iu if p.vial_sharing else np.ceil(iu / p.vial_size) * p.vial_size


def iu_per_bleed(weight_kg: float, p: Record) -> float:
    dose = p.share_joint * p.joint_bleed_dose + (1 - p.share_joint) * p.other_bleed_dose
    return in_vials(dose * weight_kg * p.share_infused, p)


def baseline_utility(age: float, person: Record, p: Record) -> float:
    if p.german_utilities:
        return person.utility_norm
    return (
        p.u_intercept
        + p.u_male * (person.sex == MALE)
        + p.u_age * age
        + p.u_age_squared * age * age
    )


def joint_loss(score: float, p: Record) -> float:
    return p.loss_moderate * (score >= p.moderate_score) + p.loss_severe * (score >= p.severe_score)


def bleed_loss(bleeds: float, days: float, p: Record) -> float:
    per_bleed = p.share_joint * p.loss_joint_bleed + (1 - p.share_joint) * p.loss_other_bleed
    return bleeds * (per_bleed * p.bleed_days / days)
