"""Who the people are: their categories, their age and their weights."""

import zlib

import numpy as np
import pytest
from support import FAULTS, input_cautions, refusal, states, summary

import qalyflow
from qalyflow.engines.sampling import allot_rows, draw_parameters, draw_people
from qalyflow.study.patches import changes_from
from qalyflow.study.study import load_study

GENOTYPES = {"keys": ["genotype"], "rows": {"AA": 1, "Aa": 10, "aa": 100}}
CYCLE_MODEL = """from qalyflow.cycles import CycleModel, add_cost, category, live

model = CycleModel()
CARE = model.cost("care")
WANTED = category({label!r})


def step(life, person, p):
    add_cost(life, CARE, {cost})
    live(life, life.dt, 1.0)
"""


@pytest.fixture
def people(tmp_path, study):
    """A study of the people in this text, whose yearly cost is this formula."""

    def write(text, cost, **changes):
        (tmp_path / "people.csv").write_text(text)
        changes.setdefault("model", states(cost=cost))
        return study(population={"file": "people.csv"}, **changes)

    return write


def yearly_cost(path, stage="cohort", **patch):
    return pytest.approx(summary(path, stage, **patch).cost.item() / 10)


@pytest.mark.parametrize("stage", ["cohort", "deterministic"])
def test_genotypes_stay_apart(stage):
    path = FAULTS / "letter_case" / "study.yaml"
    assert yearly_cost(path, stage) == 250
    assert "population.case_sensitive: [AA]" in input_cautions(path)
    for stated, cost in ((["AA"], 250), (True, 250), (False, 1000)):
        patch = {"population.case_sensitive": stated}
        assert yearly_cost(path, stage, **patch) == cost and input_cautions(path, **patch) == ""
    assert yearly_cost(path, stage, **{"population.where": {"genotype": "Aa"}}) == 0


@pytest.mark.parametrize("stage", ["cohort", "deterministic"])
def test_people_and_tables_agree_on_letter_case(tmp_path, people, study, stage):
    (tmp_path / "costs.csv").write_text("genotype,cost\naa,100\nAA,1\nAa,10\n")
    from_file = {"file": "costs.csv", "keys": ["genotype"], "value": "cost"}
    for table in (GENOTYPES, from_file):
        path = people("genotype\nAA\nAA\n", "t(genotype)", tables={"t": table})
        assert yearly_cost(path, stage) == 1 and input_cautions(path) == ""
    drawn = {"attributes": {"genotype": "choice(AA=0, Aa=1, aa=0)"}}
    model = states(cost='t(genotype) + p + (genotype == "aa")')
    path = study(
        population=drawn, tables={"t": GENOTYPES}, parameters={"p": 't("aa")'}, model=model
    )
    assert yearly_cost(path, stage) == 110
    assert yearly_cost(path, stage, **{"population.attributes.genotype": "choice(AA=1)"}) == 101


@pytest.mark.parametrize(
    ("column", "label", "share", "is_said"),
    [
        ("High Low", "high", 1 / 2, False),
        ("Male MALE male female", "male", 3 / 4, False),
        ("Yes yes YES no No", "yes", 3 / 5, False),
        ("Y y N n", "Y", 1 / 2, False),
        ("High high HIGH low", "high", 3 / 4, True),
        ("AaBb AABB aabb Aabb", "aabb", 1 / 4, True),
        ("A/A A/a a/a", "a/a", 1 / 3, True),
        ("AA AA", "aa", 1, True),
        ("plumless buckeroo", "plumless", 1 / 2, False),
    ],
)
def test_mixed_spellings(people, column, label, share, is_said):
    path = people("\n".join(["kind", *column.split()]), f'kind == "{label}"')
    assert yearly_cost(path) == share and bool(input_cautions(path)) == is_said


def test_a_python_model_shares_the_studys_categories(tmp_path, people):
    cost = "1.0 * (person.kind == WANTED)"
    (tmp_path / "m.py").write_text(CYCLE_MODEL.format(label="aa", cost=cost))
    path = people("kind\nAA\nAa\nAa\naa\n", "", model={"python": "m.py"})
    assert yearly_cost(path, "deterministic") == 1 / 4
    assert yearly_cost(path, "deterministic", **{"population.case_sensitive": False}) == 1


def test_strategies_that_differ_in_letter_case(tmp_path):
    path = tmp_path / "results.csv"
    path.write_text("strategy,cost,qalys\nAA,1,1\nAa,5,2\naa,9,4\n")
    names = qalyflow.analyse(path, 10, comparator="aa")["summary"].strategy
    assert list(names) == ["aa", "AA", "Aa"]
    path.write_text("draw,strategy,cost,qalys\n1,Old,1,1\n1,New,5,2\n2,old,2,1\n2,NEW,7,3\n")
    tables = qalyflow.analyse(path, 10)
    assert list(tables["summary"].strategy) == ["Old", "New"]
    assert "caution" in set(tables["notes"].topic)


def test_a_category_of_another_attribute_is_refused():
    path = FAULTS / "foreign_category" / "study.yaml"
    assert "nobody can be 'high'" in refusal(path)
    assert "nobody can be 'male'" in refusal(path, **{"model.states.well.cost": 'stage == "male"'})
    narrowed = {"population.attributes.stage": "choice(early=1)"}
    assert "nobody can be 'high'" in refusal(path, **narrowed)
    assert yearly_cost(path, **narrowed, **{"model.states.well.cost": 'stage == "late"'}) == 0


def test_names_with_one_crc_have_their_own_random_numbers(study):
    assert zlib.crc32(b"plumless") == zlib.crc32(b"buckeroo")
    uniform = "uniform(low=0, high=1)"
    names = ["plumless", "buckeroo"]
    loaded = load_study(
        study(
            parameters={f"c_{name}": {"value": 0.5, "distribution": uniform} for name in names},
            population={"attributes": dict.fromkeys(names, uniform)},
            model=states(),
        )
    )
    drawn = draw_people(loaded, loaded.parameters.by_strategy(), 0, range(500), 500)[0].attributes
    for pair in (draw_parameters(loaded, range(500)), drawn):
        assert abs(np.corrcoef(*pair.values())[0, 1]) < 0.2


def test_a_capital_age_grows():
    path = FAULTS / "capital_age" / "study.yaml"
    assert summary(path).life_years.item() == pytest.approx(23.5, abs=0.05)
    assert input_cautions(path) == ""


@pytest.mark.parametrize("stage", ["cohort", "deterministic"])
@pytest.mark.parametrize("name", ["Age", "AGE", "Alter"])
def test_every_spelling_of_age_grows(people, study, name, stage):
    for cost in (name, f"({name} + age) / 2", "age"):
        assert yearly_cost(people(f"{name}\n60\n", cost), stage) == 64.5
        drawn = study(population={"attributes": {name: 60}}, model=states(cost=cost))
        assert yearly_cost(drawn, stage) == 64.5


def test_a_python_model_ages_whatever_the_spelling(tmp_path, people, study):
    cost = "life.whole_age + person.Age"
    (tmp_path / "m.py").write_text(CYCLE_MODEL.format(label="a", cost=cost))
    model = {"python": "m.py"}
    assert yearly_cost(people("Age\n60\n", "", model=model)) == 124.5
    assert yearly_cost(study(population={"attributes": {"Age": 60}}, model=model)) == 124.5


def test_a_model_that_ages_people_itself_does_not_age_them_twice(people):
    assert yearly_cost(people("Age\n60\n", "Age + time")) == 64.5
    model = states(cost="age") | {"let": {"age": "Age + time"}}
    assert yearly_cost(people("Age\n60\n", "", model=model)) == 64.5
    assert "twice as fast" in input_cautions(people("age\n60\n", "age + time"))


def test_a_life_table_read_at_a_fixed_age_is_said(people):
    table = {"kind": "life_table", "file": str(FAULTS / "open_band" / "abridged.csv")}
    path = people("entry\n60\n", "mortality(entry)", tables={"mortality": table})
    assert "nobody ages" in input_cautions(path)


def test_weights():
    path, weighted = FAULTS / "weights" / "study.yaml", {"population.weight": ".weights"}
    assert "population.weight: .weights" in input_cautions(path)
    assert (
        input_cautions(path, **weighted) == input_cautions(path, **{"population.weight": 1}) == ""
    )
    assert summary(path, **weighted).qalys.item() == pytest.approx(9.0519, abs=1e-4)
    tables = qalyflow.run(path, "deterministic", set=weighted)
    assert tables["people"].groupby(["age", "sex"]).size().tolist() == [7000, 2000, 1000]
    found = tables["summary"].iloc[0]
    assert abs(found.qalys - 9.0519) < 4 * found.qalys_se
    population = load_study(path, changes_from(weighted, "set")).population
    assert population.is_fixed(2) and population.count(10_001) == 10_001
    assert [load_study(path).population.is_fixed(count) for count in (2, 3)] == [False, True]


def test_counts_are_people(tmp_path, people):
    path, counted = people("kg,n\n10,3\n,0\n50,1\n", "kg"), {"population.weight": "n"}
    assert len(qalyflow.run(path, "deterministic", set=counted)["people"]) == 4
    assert yearly_cost(path, "deterministic", **counted, **{"population.size": 400}) == 20
    assert "too few" in input_cautions(path, **counted, **{"population.size": 1})
    (tmp_path / "m.py").write_text(CYCLE_MODEL.format(label="a", cost="person.kg"))
    path = people("kg,n\n10,1\n50,3\n", "", model={"python": "m.py"})
    assert yearly_cost(path, **counted) == 50  # the commonest


@pytest.mark.parametrize(
    ("rows", "words"),
    [("1,-1\n2,3", "negative"), ("1,0\n2,0", "sum to 0"), ("1,\n2,3", "the cell is empty")],
)
def test_bad_weights(people, rows, words):
    assert words in refusal(people(f"kg,n\n{rows}\n", "kg"), **{"population.weight": "n"})


def test_body_weight_that_is_read_is_no_count(people):
    assert input_cautions(people("age,weight\n50,70\n60,80\n", "weight")) == ""
    assert "column 'Freq'" in input_cautions(people("age,Freq\n50,70\n60,80\n", "age"))


@pytest.mark.parametrize("total", [1, 2, 10, 997, 10_000, 10**11])
def test_any_first_people_are_like_the_whole(total):
    shares = np.array([0.7, 0.2, 0.1])
    rows = allot_rows(np.array([0.7, 0.9, 1.0]), range(min(total, 10_000)), total)
    counts = np.cumsum(rows[:, None] == np.arange(3), axis=0)
    gaps = np.abs(counts - np.arange(1, len(rows) + 1)[:, None] * shares)
    assert gaps.max() < 5 and (total > len(rows) or gaps[-1].max() <= 1)
    later = range(len(rows) // 2, len(rows))
    assert list(allot_rows(np.array([0.7, 0.9, 1.0]), later, total)) == list(rows[later.start :])
