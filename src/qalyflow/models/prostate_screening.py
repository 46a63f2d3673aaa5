"""Prostate cancer screening: one natural history under any screening policy.

ILLUSTRATIVE: the values are plausible, not calibrated, and must not inform policy.

A man's whole natural history is drawn at the start, each part from its own stream, so it is the
same under every strategy. Screening can only find his cancer sooner. Survival runs from the day
on which symptoms would have led to diagnosis, so that lead time alone adds no life.
"""

import math

from qalyflow.events import (
    EventModel,
    Life,
    Record,
    add_cost,
    add_qalys,
    age_at_death,
    cancel,
    category,
    count,
    exponential,
    gompertz,
    normal,
    schedule_at,
    set_cost_rate,
    set_state,
    set_utility,
    uniform,
    weibull,
)

model = EventModel(
    fields={
        "onset": float,  # these four are years since the start
        "metastasis": float,
        "symptoms": float,
        "other_death": float,
        "log_psa": float,
        "psa_slope": float,
        "tumour_slope": float,
    },
    probabilities=[
        "attendance",
        "biopsy_sensitivity",
        "second_test_sensitivity",
        "second_test_specificity",
        "cure_localised",
        "early_benefit",
    ],
    non_negative=["onset_rate", "symptom_rate", "metastatic_symptom_rate", "psa_noise"],
    people="men",
)

NO_CANCER = model.state("no_cancer", "No cancer")
HIDDEN_LOCALISED = model.state("hidden_localised", "Undiagnosed, localised")
HIDDEN_METASTATIC = model.state("hidden_metastatic", "Undiagnosed, metastatic")
LOCALISED = model.state("localised", "Diagnosed, localised")
METASTATIC = model.state("metastatic", "Diagnosed, metastatic")
PALLIATIVE = model.state("palliative", "Palliative care")
DEAD_OF_CANCER = model.state("cancer_death", "Dead of prostate cancer", dead=True)
DEAD_OF_OTHER = model.state("other_death", "Dead of other causes", dead=True)

ONSET = model.event("onset")
METASTASIS = model.event("metastasis")
SYMPTOMS = model.event("symptoms")
INVITATION = model.event("invitation")
PALLIATION = model.event("palliation")
CANCER_DEATH = model.event("cancer_death")
OTHER_DEATH = model.event("other_death")

MORTALITY = model.stream("other-cause death")
NATURAL_HISTORY = model.stream("natural history")
PSA_GROWTH = model.stream("PSA growth")
ATTENDANCE = model.stream("attendance")
TEST_NOISE = model.stream("test noise")
WORK_UP = model.stream("second test and biopsy")
SURVIVAL = model.stream("survival")

SCREENING = model.cost("screening")
DIAGNOSIS = model.cost("diagnosis")
TREATMENT = model.cost("treatment")
PALLIATIVE_CARE = model.cost("palliative_care")

TESTS = model.count("tests", "PSA tests")
BIOPSIES = model.count("biopsies", "Biopsies")
OVERDIAGNOSES = model.count("overdiagnoses", "Overdiagnoses")
CANCER_DEATHS = model.count("cancer_deaths", "Prostate cancer deaths")

MALE = category("male")


def init(life: Life, person: Record, p: Record) -> None:
    person.other_death = age_at_death(life, MORTALITY, p.mortality, person.age, MALE) - person.age
    draw_natural_history(life, person, p)
    schedule_at(life, person.other_death, OTHER_DEATH)
    schedule_at(life, person.onset, ONSET)
    if p.screening:
        draw_psa_growth(life, person, p)
        invite_at(life, person, p, max(p.start_age - person.age, 0.0))


def handle(life: Life, person: Record, p: Record, event: int) -> None:
    if event == INVITATION:
        screen(life, person, p)
    elif event == ONSET:
        set_state(life, HIDDEN_LOCALISED)
        schedule_at(life, person.metastasis, METASTASIS)
        schedule_at(life, person.symptoms, SYMPTOMS)
    elif event == METASTASIS:
        set_state(life, HIDDEN_METASTATIC)
    elif event == SYMPTOMS:
        biopsy(life, p)
        diagnose(life, person, p)
    elif event == PALLIATION:
        set_state(life, PALLIATIVE)
        set_cost_rate(life, TREATMENT, 0.0)
        set_cost_rate(life, PALLIATIVE_CARE, p.c_palliative)
        set_utility(life, p.u_palliative)
    elif event == CANCER_DEATH:
        count(life, CANCER_DEATHS)
        set_state(life, DEAD_OF_CANCER)
    else:
        set_state(life, DEAD_OF_OTHER)


def draw_natural_history(life: Life, person: Record, p: Record) -> None:
    relative_risk = math.exp(p.risk_gradient * person.risk_score - p.risk_gradient**2 / 2)
    rate_now = p.onset_rate * math.exp(p.onset_growth * (person.age - 35)) * relative_risk
    person.onset = gompertz(life, NATURAL_HISTORY, p.onset_growth, rate_now)
    spread = weibull(life, NATURAL_HISTORY, p.metastasis_shape, p.metastasis_scale)
    person.metastasis = person.onset + spread
    person.symptoms = min(
        person.onset + exponential(life, NATURAL_HISTORY, p.symptom_rate),
        person.metastasis + exponential(life, NATURAL_HISTORY, p.metastatic_symptom_rate),
    )


def draw_psa_growth(life: Life, person: Record, p: Record) -> None:
    person.log_psa = normal(life, PSA_GROWTH, p.log_psa_at_35, p.log_psa_sd)
    person.psa_slope = normal(life, PSA_GROWTH, p.psa_slope, p.psa_slope_sd)
    person.tumour_slope = p.tumour_slope * math.exp(
        normal(life, PSA_GROWTH, 0.0, p.tumour_slope_sd)
    )


def invite_at(life: Life, person: Record, p: Record, time: float) -> None:
    if person.age + time <= p.stop_age:
        schedule_at(life, time, INVITATION)


def screen(life: Life, person: Record, p: Record) -> None:
    interval = p.low_risk_interval if person.risk_score < p.low_risk_score else p.interval
    if uniform(life, ATTENDANCE) < p.attendance:
        psa = measure_psa(life, person, p)
        if psa >= p.threshold and work_up_finds_cancer(life, p):
            count(life, OVERDIAGNOSES, 1.0 * (person.symptoms > person.other_death))
            diagnose(life, person, p)
            return
        if psa < p.low_psa:
            interval = p.low_psa_interval
    invite_at(life, person, p, life.now + interval)


def measure_psa(life: Life, person: Record, p: Record) -> float:
    count(life, TESTS)
    add_cost(life, SCREENING, p.c_test)
    benign = person.log_psa + person.psa_slope * (person.age + life.now - 35)
    tumour = person.tumour_slope * max(life.now - person.onset, 0.0)
    return math.exp(normal(life, TEST_NOISE, benign + tumour, p.psa_noise))


def work_up_finds_cancer(life: Life, p: Record) -> bool:
    has_cancer = life.state != NO_CANCER
    second_test_luck, biopsy_luck = uniform(life, WORK_UP), uniform(life, WORK_UP)
    if p.second_test:
        add_cost(life, DIAGNOSIS, p.c_second_test)
        positive = p.second_test_sensitivity if has_cancer else 1 - p.second_test_specificity
        if second_test_luck >= positive:
            return False
    biopsy(life, p)
    return has_cancer and biopsy_luck < p.biopsy_sensitivity


def biopsy(life: Life, p: Record) -> None:
    count(life, BIOPSIES)
    add_cost(life, DIAGNOSIS, p.c_biopsy)
    add_qalys(life, -p.loss_biopsy)


def diagnose(life: Life, person: Record, p: Record) -> None:
    cancel(life, INVITATION)
    cancel(life, METASTASIS)
    cancel(life, SYMPTOMS)
    localised = life.state == HIDDEN_LOCALISED
    set_state(life, LOCALISED if localised else METASTATIC)
    set_utility(life, p.u_localised if localised else p.u_metastatic)
    set_cost_rate(life, TREATMENT, p.c_follow_up if localised else p.c_metastatic)
    if localised:
        add_cost(life, TREATMENT, p.c_radical)
        add_qalys(life, -p.loss_radical)

    death = cancer_death_time(life, person, p, localised)
    schedule_at(life, max(death - p.palliative_years, life.now), PALLIATION)
    schedule_at(life, death, CANCER_DEATH)


def cancer_death_time(life: Life, person: Record, p: Record, localised: bool) -> float:
    """Treatment follows the stage at symptoms, unless an earlier find improves on that."""
    helped = uniform(life, SURVIVAL) < p.early_benefit
    as_localised = person.symptoms < person.metastasis or (localised and helped)
    if uniform(life, SURVIVAL) < p.cure_localised and as_localised:
        return math.inf
    median_years = p.survival_relapsed if as_localised else p.survival_metastatic
    return person.symptoms + exponential(life, SURVIVAL, math.log(2) / median_years)
