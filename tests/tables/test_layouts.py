"""Tables as statistical offices lay them out: made-up imitations, and the public files."""

import math

import openpyxl
import pytest
from support import PUBLIC, needs_public, refusal, states, summary
from test_tables import FEMALE, MALE, lookup

import qalyflow
from qalyflow.errors import InputError
from qalyflow.tables.life_table import read_life_table, survival_and_expectancy
from qalyflow.tables.people import read_people
from qalyflow.tables.reading import ReadOptions

# At a constant risk, life expectancy is one over the rate: 9.49 years for men, 19.50 for women.
MEN, WOMEN = -math.log(0.9), -math.log(0.95)
SEXES = [("M", "Males", 0.1, 9.49), ("F", "Females", 0.05, 19.5)]


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


def life(path, year=None, value=None, **options):
    return read_life_table("t", {None: path}, year, value, None, "error", ReadOptions(**options))


def lines(pattern, ages=(0, 1, 2)):
    return "".join(pattern.format(age) + "\n" for age in ages)


CODES = ("Y1", "Y2", "Y_GE3", "Y_LT1")
OFFICES = {
    "australia": "Life tables\n,Males,,,,Females\n,lx,qx,Lx,ex,lx,qx,Lx,ex\n"
    "Age,no.,rate,no.,years,no.,rate,no.,years\n"
    + lines("{},9,0.1,8,9.49,9,0.05,8,19.5")
    + "\n© Commonwealth\n",
    "repeated ages": "Males,,,,Females\nage,qx,ex,,age,qx,ex\n"
    + lines("{0},0.1,9.49,,{0},0.05,19.5"),
    "germany": "Sterbetafel;;;;\n;männlich;;weiblich;\n"
    + ";Sterbewahrscheinlichkeit [q(x)];Lebenserwartung [e(x)]" * 2
    + "\n"
    + lines("{};0,1;9,49;0,05;19,5", ["0 Jahre", "1 Jahr", "2 Jahre"]),
    "eurostat tsv": "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2019 \t2020 \n"
    + "".join(
        lines(f"A,{name},{sex},{{}},DE\t0.3 \t{value} ep", CODES)
        + f"A,{name},{sex},Y_GE2,DE\t1\t: \n"
        for sex, _, q, e in SEXES
        for name, value in (("LIFEXP", e), ("PROBDEATH", q), ("PROBSURV", 1 - q))
    ),
    "sdmx": "DATAFLOW,indic_de,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    + "".join(
        lines(f"ESTAT:X(1.0),{name},{sex},{{}},DE,2020,{value},", CODES)
        for sex, _, q, e in SEXES
        for name, value in (("LIFEXP", e), ("PROBDEATH", q))
    ),
    "canada": "REF_DATE,GEO,Age group,Sex,Element,VALUE\n"
    + "".join(
        lines(f"2020,Canada,{{}},{sex},{name},{value}", ["0 years", "1 year", "2 years and over"])
        for _, sex, q, e in SEXES
        for name, value in (
            ("Death probability between age x and x+1 (qx)", q),
            ("Margin of error of the death probability (m.e.(qx))", 0.001),
            ("Life expectancy (in years) at age x (ex)", e),
        )
    ),
    "subtitles above": "".join(
        f"Table of {sex}\nage,qx,ex\n" + lines(f"{{}},{q},{e}") + "\n" for _, sex, q, e in SEXES
    )
    + "Note: men abroad are left out\n",
    "subtitles within": "age,qx,ex\n"
    + "".join(f",{sex}\n" + lines(f"{{}},{q},{e}") for _, sex, q, e in SEXES),
    "sex named once": "sex,age,qx,ex\n"
    + "".join(sex + lines(f",{{}},{q},{e}") for _, sex, q, e in SEXES),
    "keys with no header": ",,q(x),e(x)\n"
    + "".join(lines(f"{sex},{{}} Jahre,{q},{e}") for _, sex, q, e in SEXES),
    "codes with labels": "sex,age,qx,ex\n"
    + "".join(lines(f"{s}:{sex},Y{{0}}:{{0}} years,{q},{e}") for s, sex, q, e in SEXES),
    "united nations": 'Year,Sex,Age (x),Age interval (n),"Central death rate m(x,n)",'
    '"Probability of dying q(x,n)",Expectation of life e(x)\n'
    + "".join(lines(f"2020,{sex},{{}},1,0.07,{q},{e}") for _, sex, q, e in SEXES),
}


@pytest.mark.parametrize("office", OFFICES)
def test_layouts_of_offices(file, office):
    table = life(file(OFFICES[office]), "2020" if "2020" in OFFICES[office] else None)
    assert table(1, [MALE, FEMALE]) == pytest.approx([MEN, WOMEN])
    assert [series.stated_expectancy[0] for series in table.series] == [19.5, 9.49]
    assert not table.readings[0].cautions


def test_wordy_headers_in_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Table 2. Life table for males"],
        ["Age (years)", "Probability of dying between ages x and x + 1", "Expectation of life"],
        [None, "qx", "ex"],
        ["0–1", 0.1, 9.49],
        ["1–2", 0.1, 9.49],
        ["2 and over", 1, 9.49],
        ["SOURCE: a registry."],
    ]:
        book.active.append(row)
    for merged in ("A1:C1", "A2:A3"):
        book.active.merge_cells(merged)
        book.save(tmp_path / "t.xlsx")
        assert life(tmp_path / "t.xlsx")([0, 1, 50]) == pytest.approx([MEN, MEN, 1 / 9.49])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,Mortality rate\n0,0.1\n", "A 'age', B 'Mortality rate'(?s:.*)columns: {qx: "),
        ("age,mx per 1000\n0,0.9\n", "no column 'qx'"),
        ("age,mx\n,per 1000\n0,0.9\n", "no column 'qx'"),
        (",,,Males,,,Females\nage,lx,qx,ex,lx,qx,ex\n0,9,0.1,9,9,0.2,5\n", "could each be qx"),
        ("geo,age,qx\nDE,0,0.1\nFR,0,0.2\n", 'where: {"geo": "DE"}'),
        (OFFICES["eurostat tsv"], "year: 2020"),
        (",qx\n0,0.1\n1,0.2\n", "columns: {age: "),
    ],
)
def test_doubts_are_refused_with_the_line_that_settles_them(file, text, words):
    with pytest.raises(InputError, match=words) as caught:
        life(file(text))
    assert "did you mean" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("age,per 1000\n60,9\n61,10\n62,11\n", {"columns": {"mx": "B"}}, "per person"),
        ("age,qx,new\n0,0.1,0.2\n", {"columns": {"risk": "new"}}, "no part of a life table"),
        ("age,2019,2020\n0,0.1,0.2\n", {"columns": {"qx": "B"}, "year": "2020"}, "give one"),
        ("age,qx\nMen 2019\n0,0.1\n1,0.1\nWomen 1990\n0,0.2\n1,0.2\n", {}, "Men 2019"),
    ],
)
def test_what_would_be_misread_is_refused(file, text, keys, words):
    with pytest.raises(InputError, match=words):
        life(file(text), **keys)


def test_no_column_is_passed_over_in_silence(file):
    assert life(file("age,qx,new\n0,0.1,0.2\n"), columns={"mx": "new"})(0) == 0.2
    path = file("age,qx,qx_male,qx_female\n0,0.2,0.3,0.1\n")
    assert "both sexes" in "".join(life(path).readings[0].cautions)
    assert not life(path, columns={"qx": "B"}).readings[0].cautions


def test_a_record_of_words_is_no_second_header(file):
    people = read_people(file("id,kg\nP1,unknown\nP2,70\nP3,80\n"), ["kg"], ReadOptions())
    assert people.size == 3 and "kg" in people.unreadable


def test_life_expectancy_is_checked_and_stored(file, study):
    path = file("age,qx,ex\n" + lines("{},0.1,19.5"))
    assert "9.49 years at age 0, but the file says 19.50" in "".join(
        life(path).readings[0].cautions
    )
    tables = {"t": {"kind": "life_table", "file": path.name}}
    stored = qalyflow.run(study(tables=tables), "life_tables")["life_tables"]
    assert list(stored.stated_life_expectancy) == [19.5] * 3


def test_columns_and_range(file, study):
    path = file("x,Old,,New,\nx,years,cost,years,cost\nx,0,1,0,5\nx,1,2,1,6\nx,a,b,c,d\n")
    assert lookup(path, range="D2:E4", columns={"age": "years"})(1) == 6
    assert lookup(path, range="B3:E4", columns={"age": "B", "cost": "E"})(0) == 5
    assert lookup(path, range="B1:E4", columns={"age": "B", "cost": "Old cost"})(1) == 2
    people = {"file": path.name, "range": "B2:C4", "columns": {"price": "C"}}
    model = study(population=people, model=states(entry_cost="price"))
    assert summary(model).cost.item() == pytest.approx(1.5)
    assert "is no range" in refusal(model, **{"population.range": "C4:B2"})


@needs_public
@pytest.mark.parametrize(
    ("name", "keys", "years"),
    [
        ("nationallifetables3yearuk.xlsx", {"sheet": "2017-2019"}, {60: 22.80}),
        ("PerLifeTables_M_Hist_TR2023.xlsx", {"year": "2019"}, {60: 21.76}),
        ("life_table_nigeria_2019.csv", {"year": "2019"}, {60: 17.59, 85: 4.96}),
    ],
)
def test_public_life_tables(name, keys, years):
    table = life(PUBLIC / name, **keys)
    men = table.series[-1]
    for age, expected in years.items():
        row = list(men.keys).index(age)
        assert men.stated_expectancy[row] == pytest.approx(expected, abs=0.005)
        assert survival_and_expectancy(men)[1][row] == pytest.approx(expected, abs=0.02)
    assert not table.readings[0].cautions


@needs_public
def test_other_public_tables():
    us = life(PUBLIC / "lifetable_US_2019_ssa.csv", value="qx")
    assert us(1, FEMALE) == pytest.approx(-math.log1p(-0.000349))
    assert lookup(PUBLIC / "mr_table.xlsx", ("age", "sex"), "value")(50, MALE) == 0.00393
    assert lookup(PUBLIC / "mortProb_age.csv", value="r_HD")(1) == 0.0002075
    path = PUBLIC / "GBE_Gewicht_Alter_Geschlecht.csv"
    weight = lookup(path, ("age", "sex"), "Gewicht in kg", range="A6:G39")
    assert list(weight([0, 19, 90], [MALE, FEMALE, MALE])) == [7.8, 61.4, 81.2]
