"""The one reader, on files as people really save them."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support import PUBLIC, ROOT, needs_public, refusal, states, summary

from qalyflow.engines.compiler import packed
from qalyflow.errors import InputError
from qalyflow.tables.cells import category_code
from qalyflow.tables.life_table import read_life_table, survival_and_expectancy
from qalyflow.tables.lookup import read_lookup
from qalyflow.tables.matrices import stochastic_power
from qalyflow.tables.people import read_people
from qalyflow.tables.sheet import ReadOptions
from qalyflow.tables.transitions import read_transitions

MALE, FEMALE = category_code("male"), category_code("female")
CERVIX = [
    "Well",
    "HR.HPV.infection",
    "CIN1",
    "CIN2",
    "CIN3",
    "FIGO.I",
    "FIGO.II",
    "FIGO.III",
    "FIGO.IV",
    "Survival",
    "CC_Death",
    "Other.Death",
]


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def lookup(path, keys=("age",), value="cost", between="step", outside="error", **options):
    return read_lookup("t", path, keys, value, between, outside, ReadOptions(**options))


def life_table(path, year=None, measure=None, qx_per=None):
    return read_life_table("t", {None: path}, year, measure, qx_per, "error", ReadOptions())


def transitions(path, names=("well", "ill", "dead")):
    dead = ["ea" in name for name in names]
    return read_transitions("t", path, names, dead, Fraction(1), "error", ReadOptions())


def save(frame, path, data):
    """Writes a frame in a form that Hypothesis chooses."""

    def choose(*options):
        return data.draw(st.sampled_from(options))

    form = choose("text", "text", "text", "text", "xlsx", "parquet", "rds")
    path = path.with_suffix(f".{form}")
    if form == "xlsx":
        frame.to_excel(
            path, index=choose(False, True), startrow=choose(0, 3), startcol=choose(0, 2)
        )
    elif form == "parquet":
        frame.to_parquet(path)
    elif form == "rds":
        rdata.write_rds(
            path,
            frame.reset_index(drop=True).astype(
                dict.fromkeys(frame.select_dtypes("str"), "string[python]")
            ),
        )
    else:
        separator, decimal, grouped = (
            choose(",", ";", "\t", "    "),
            choose(".", ","),
            choose("", ","),
        )

        def cell(value):
            if isinstance(value, float):
                value = f"{value:{grouped}.2f}".translate(
                    str.maketrans(".,", ",.") if decimal == "," else {}
                )
            return f'"{value}"' if separator in value else value

        rows = [list(frame.columns), *frame.itertuples(index=False)]
        if separator.strip(" ") and choose(False, True):
            rows = [[str(i or ""), *row] for i, row in enumerate(rows)]
        lines = [separator.join(map(cell, row)) for row in rows]
        lines = choose([], ["Kosten nach Größe, 2017", ""], ["# by age and sex"]) + lines
        lines += choose([], [""], ["", "Source: a survey, 2017"], ["* rounded"])
        encoding = choose("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
        path.write_bytes(choose("\n", "\r\n", "\r").join(lines).encode(encoding))
    return path


@settings(max_examples=250, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(*[st.integers(-(10**8), 10**8)] * 2), min_size=2, max_size=6), st.data())
def test_any_supported_form_reads_back_equal(tmp_path, cents, data):
    values = np.array(cents) / 100
    starts = 5 * np.arange(len(values))
    ages = data.draw(
        st.sampled_from(
            [[f"{a}" for a in starts], [f"{a}-{a + 4}" for a in starts[:-1]] + [f"{starts[-1]}+"]]
        )
    )
    male, female = data.draw(
        st.sampled_from([("male", "female"), ("M", "F"), ("Männlich", "weiblich")])
    )
    frame = pd.DataFrame({"age": ages, male: values[:, 0], female: values[:, 1]})
    if data.draw(st.booleans()):
        frame = frame.melt("age", var_name="sex", value_name="cost")
    frame = frame.iloc[data.draw(st.permutations(range(len(frame))))]
    frame.columns = frame.columns.map(data.draw(st.sampled_from([str, str.upper, str.title])))
    table = lookup(save(frame, tmp_path / "table", data), ("age", "sex"))
    assert table(starts[:, None] + 4.5, [MALE, FEMALE]).tolist() == values.tolist()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("age,cost\n0,7%\n1,12.5 %\n", {}, [0.07, 0.125]),
        ("age;cost\n0;1 234,5\n1;2'000\n", {}, [1234.5, 2000]),
        ("age;cost\n0;1,234\n1;0,5\n", {}, [1.234, 0.5]),
        ("age;cost\n0;1,234\n1;2\n", {"decimal": "."}, [1234, 2]),
        ("age;cost;x\n0;1.234;0,5\n1;2;1\n", {}, [1234, 2]),
        ("age,cost\n0,1.234\n1,2.345\n", {}, [1.234, 2.345]),
        ("sep=;\nage;cost\n0;€5\n\n1;−6\n;\nTotal;-1\n", {}, [5, -6]),
        ('"age" "cost"\n"1" 0 5\n"2" 1 6\n', {}, [5, 6]),
        ("Year,age,cost\n2016,0,1\n2017,0,5\n2017,1,6\n", {"where": {"year": "2017"}}, [5, 6]),
        ('age,cost\n"[0,1)",5\n"[1,5)",6\n', {}, [5, 6]),
        ("Age group, Cost \n<1,5\n1–4,6\n", {}, [5, 6]),
    ],
)
def test_ordinary_files(file, text, options, expected):
    assert list(lookup(file(text), **options)([0, 1])) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age;cost\n0;1,234\n1;2\n", "row 2, column 'cost': '1,234' is ambiguous(?s:.*)decimal"),
        ("age;cost\n0;1.234\n1;2\n", "ambiguous"),
        ("age;cost\n0;1,5\n1;2.5\n", "different decimal marks"),
        ("age,cost\n0,1\n1,\n2,3\n", "row 3, column 'cost': the cell is empty"),
        ("age,cost\n0,1\n1\n", "row 3, column 'cost': the cell is empty"),
        ("age,cost\n0,1\nl0,3\n", "row 3, column 'age'"),
        ("age,cost\n0,NA\n1,inf\n2,3\n", "row 2, .*'NA' is not a number(?s:.*)row 3, .*'inf'"),
        ("age,cost\n0,1\n0,2\n", "row 3, column 'age': .*duplicate of row 2"),
        ("age,cost\n0-4,1\n10-14,2\n", "row 3, column 'age': there is a gap"),
        ('age,cost\n"(0,5]",1\n"(5,9]",2\n', "row 2, column 'age'.*band such as 10-14"),
        ("age,cost\n0-9,1\n5-14,2\n", "overlap"),
        ("age,cost\n1,1,5\n2,2,5\n", "row 2, column 3: the row has 3 cells"),
        ("age cost x\n0 1 2\n1 3\n2 4 5\n", "row 3, .*the row has 2 cells"),
        ('age,cost\n0,"1\n1,2\n2,3\n', "row 2.*quotation mark"),
        ("age,costs\n0,1\n", "no column 'cost'(?s:.*)did you mean 'costs'"),
        ("age,cost,cost\n0,1,2\n", "2 columns are named"),
        ("age,cost\n", "no rows"),
        ("", "empty"),
        ("PK\x03\x04 broken", "damaged"),
    ],
)
def test_refusals_name_file_row_and_column(file, text, words):
    with pytest.raises(InputError, match=f"table.csv.*{words}"):
        lookup(file(text))


def test_sex_coded_as_numbers_needs_a_key(file, study):
    file("Sex;Age\n0;30\n1;40\n1;50\n", "people.csv")
    path = study(
        population={"file": "people.csv"}, model=states(entry_cost='age * (sex == "female")')
    )
    assert "sex_codes" in refusal(path)
    assert summary(
        path, **{"population.sex_codes": {0: "male", 1: "female"}}
    ).cost.item() == pytest.approx(30)


def test_patients_keep_their_order_and_a_cut_row_is_refused(file, study):
    people = read_people(
        file("Meine Patienten\n\nGeschlecht;Alter;BMI\nw;40;22,5\nm;30;31\n"),
        ["bmi"],
        ReadOptions(),
    )
    assert {n: list(c) for n, c in people.columns.items()} == {
        "sex": [FEMALE, MALE],
        "age": [40, 30],
        "bmi": [22.5, 31],
    }
    file("sex,age\nmale,30\nmale,35\nfemale\n", "people.csv")
    assert "row 4, column 'age'" in refusal(
        study(population={"file": "people.csv"}, model=states(cost="age"))
    )


def test_a_summary_row_is_no_patient(file):
    text = "id,kg,smoker\nP1,70,TRUE\nP2,80,FALSE\n"
    people = read_people(file(text + "Mean,75,\n"), ["kg"], ReadOptions())
    assert (list(people.columns["kg"]), list(people.columns["smoker"])) == ([70, 80], [1, 0])
    with pytest.raises(InputError, match="row 4.*sum or mean of kg"):
        read_people(file(text + ",150,\n"), ["kg"], ReadOptions())


def test_a_misspelt_sex_is_refused(file, study):
    file("sex,age\nmale,30\nfemal,35\n", "people.csv")
    path = study(population={"file": "people.csv"}, model=states(cost='sex == "female"'))
    assert "row 3, column 'sex': 'femal' is no known sex" in refusal(path)


def test_encodings_beyond_the_western_one(tmp_path):
    path = tmp_path / "table.csv"
    path.write_bytes("age;group;cost\n0;Высокий риск;5\n0;Низкий риск;6\n".encode("cp1251"))
    assert lookup(path, ("age", "group"))(0, category_code("низкий риск")) == 6
    path.write_bytes("age;group;cost\n0;größer;5\n0;früh;6\n".encode() + b"0;sp\xe4t;7\n")
    with pytest.raises(InputError, match="line 4.*stray byte"):
        lookup(path, ("age", "group"))


def test_a_workbook_with_two_tables_needs_a_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Made by hand"]}).to_excel(book, sheet_name="Notes")
        for cost, name in enumerate(["Old", "New"]):
            pd.DataFrame({"age": [0], "cost": [cost]}).to_excel(book, sheet_name=name)
    with pytest.raises(InputError, match="sheets Old, New"):
        lookup(tmp_path / "book.xlsx")
    assert lookup(tmp_path / "book.xlsx", sheet="new")(0) == 1


@pytest.mark.parametrize("between", ["step", "linear", "log_linear"])
@pytest.mark.parametrize("outside", ["error", "nearest"])
@pytest.mark.parametrize("second", [2, 2.5])
def test_kernels_read_tables_as_numpy_does(file, between, outside, second):
    text = f"age,sex,cost\n1,m,1\n{second},m,4\n6,m,2\n3,f,5\n4,f,7\n"
    table = lookup(file(text), ("age", "sex"), between=between, outside=outside)
    flat, dense = packed.pack(table, 0), packed.pack_dense(table, 0)
    assert (dense is not None) == (between == "step" and second == 2)
    for key in [*np.arange(-1, 12, 0.25), 6 - 1e-12, math.nan]:
        for code in (MALE, FEMALE, 3.0):
            expected = pytest.approx(float(table(key, code)), nan_ok=True)
            assert packed.read(flat, key, code, *[packed.NONE] * 3) == expected
            if dense is not None:
                assert packed.read_dense(dense, key, code, packed.NONE) == expected


def test_interpolation(file):
    path = file("age,cost\n0,1\n10,100\n")
    assert [lookup(path, between=b)(5) for b in ("step", "linear", "log_linear")] == pytest.approx(
        [1, 50.5, 10]
    )
    assert np.isnan(lookup(path)([-1, 19.9, 20])).tolist() == [True, False, True]


def test_life_tables(file):
    table = life_table(file("age,mx\n0,0.02\n1,0.02\n"))
    assert table(500) == 0.02 and survival_and_expectancy(table.series[0])[1] == pytest.approx(50)
    abridged = file("age,qx\n0,0.01\n1,0.04\n5,0.05\n10,1\n")
    with pytest.raises(InputError, match="qx_per"):
        life_table(abridged)
    assert life_table(abridged, qx_per="band")(7) == pytest.approx(-math.log(0.95) / 5)
    with_rates = file("Age mx qx\n0-4 0.01 0.049\n5-9 0.01 0.049\n10+ 0.2 1\n")
    assert life_table(with_rates)(7) == pytest.approx(0.01, rel=0.01)
    for text, words in [
        ("age,qx\n0,0.1\n1,1.2\n", "row 3, column 'qx': 1.2 is not a probability"),
        ("age,qx\n0,0\n1,0\n2,0\n4,0\n5,1\n", "gap between the ages 2 and 4"),
        ("age,male,female\n0,0.1,0.1\n1,0.2,0.2\n", "value: qx"),
        ("year,age,qx\n2016,0,1\n2017,0,1\n", "year: 2017"),
    ]:
        with pytest.raises(InputError, match=words):
            life_table(file(text))


MATRIX = np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0, 0, 1]])


@pytest.mark.parametrize("form", ["csv", "xlsx", "rds"])
@pytest.mark.parametrize("layout", ["long", "stacked", "named"])
def test_transition_layouts(tmp_path, form, layout):
    names, order = np.array(["Well", "Ill", "Dead"], dtype=object), [2, 0, 1]
    square = pd.DataFrame(MATRIX[order][:, order], columns=names[order])
    if layout != "stacked":
        square = square.assign(**{"from": names[order]}).iloc[::-1]
    if layout == "long":
        square = square.melt("from", var_name="to", value_name="probability").query("`from` != to")
    frame = pd.concat([square.assign(age=band) for band in ("50+", "0-49")], ignore_index=True)
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), "string[python]"))
    path = tmp_path / f"moves.{form}"
    {"csv": frame.to_csv, "xlsx": frame.to_excel, "rds": lambda p: rdata.write_rds(p, frame)}[form](
        path
    )
    table = transitions(path)
    assert table.matrices == pytest.approx(np.array([MATRIX] * 2)) and list(
        table.band_of_age([49.9, 50])
    ) == [0, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "well,ill,dead\n0.7,0.2,0.05\n0,1,0\n0,0,1\n",
            "row 2: the probabilities from 'well' sum to 0.95",
        ),
        ("well,ill,dead\n1,0,0\n0,1,0\n", "2 rows for 3 states"),
        ("from,to,probability\nwell,ill,0.6\nwell,dead,0.5\n", "sum to 1.1"),
        ("from,to,probability\ndead,well,0.1\n", "the dead in 'dead' move"),
        ("from,to,probability\nwell,il,0.1\n", "row 2, column 'to': the model has no state 'il'"),
        ("from,to,probability\nwell,ill,0.1\nwell,ill,0.2\n", "duplicate of row 2"),
    ],
)
def test_bad_matrices(file, text, words):
    with pytest.raises(InputError, match=words):
        transitions(file(text))


def test_roots_are_exact_where_they_can_be_and_valid_everywhere():
    rates = np.array([[-0.3, 0.2, 0.1], [0.4, -0.9, 0.5], [0, 0, 0]])
    roots, error = stochastic_power(expm(rates)[None], Fraction(1, 12))
    assert roots[0] == pytest.approx(expm(rates / 12)) and error < 1e-12
    matrices = transitions(ROOT / "data_orig" / "cervix_transitions.csv", CERVIX).matrices
    roots, error = stochastic_power(matrices, Fraction(1, 4))
    assert (
        roots.min() >= 0 and roots.sum(axis=2) == pytest.approx(1) and not roots[:, 10:, :10].any()
    )
    assert error == pytest.approx(np.abs(np.linalg.matrix_power(roots, 4) - matrices).max())
    # No 2 x 2 matrix with a negative eigenvalue has a square root; all halves comes nearest.
    assert stochastic_power(np.array([[[0.4, 0.6], [0.6, 0.4]]]), Fraction(1, 2))[
        1
    ] == pytest.approx(0.1, abs=1e-3)


@needs_public
def test_public_files():
    ours = life_table(ROOT / "data_orig" / "germany_mortality_2017.csv")
    ages = np.arange(111)
    for name, sex, expectancy in [
        ("mltper_1x1.txt", MALE, 78.6),
        ("Germany_life_tables_male.csv", MALE, 78.6),
        ("fltper_1x1.txt", FEMALE, 83.3),
    ]:
        table = life_table(PUBLIC / name, year="2017")
        assert list(table(ages)) == list(ours(ages, sex))
        assert survival_and_expectancy(table.series[0])[1][0] == pytest.approx(expectancy, abs=0.15)
        with pytest.raises(InputError, match="28 years"):
            life_table(PUBLIC / name)
    weights = [
        lookup(p, ("age", "sex"), "kg", outside="nearest")
        for p in (PUBLIC / "Germany_weight.csv", ROOT / "data_orig" / "germany_weight_2017.csv")
    ]
    assert (
        weights[0](ages[:, None], [MALE, FEMALE]) == weights[1](ages[:, None], [MALE, FEMALE])
    ).all()
    assert lookup(PUBLIC / "MyPopulation-AgeDistribution.csv", value="prop")(
        np.arange(25, 56)
    ).sum() == pytest.approx(1)
    with pytest.raises(
        InputError, match=r"probs2.rds, row 1, column 'Other.Death': 8.15e\+08"
    ) as caught:
        transitions(PUBLIC / "probs2.rds", CERVIX)
    assert str(caught.value).count("is not a probability") == 10
