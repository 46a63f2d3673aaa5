"""Files on which a guess gives a wrong number. Each is read right, or the doubt is said."""

import datetime
import math
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import FAULTS, ROOT, input_cautions, refusal, states, summary

import qalyflow
from qalyflow.errors import InputError
from qalyflow.tables.assembly import read_sheet
from qalyflow.tables.people import read_people
from qalyflow.tables.reading import ReadOptions

AWKWARD = ["SD", "Total", "#1", "NA", "None", "Source", "Mean", "Note", "#2", "*", "Sum", "All"]


@pytest.fixture
def file(tmp_path):
    def write(text, name="people.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding)
        return tmp_path / name

    return write


def analysed(path, **options):
    tables = qalyflow.analyse(path, 20_000, **options)
    notes = tables["notes"]
    return list(tables["summary"]["strategy"]), " ".join(notes[notes.topic == "caution"].text)


def workbook(path, rows, change=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if change:
        change(book)
    book.save(path)
    return path


@pytest.mark.parametrize("path", sorted((ROOT / "config" / "studies").glob("*.yaml")))
def test_shipped_studies_leave_no_doubt(path):
    assert input_cautions(path) == ""


def test_a_last_row_is_not_dropped_for_its_name():
    path = FAULTS / "last_row" / "study.yaml"
    assert summary(path).qalys.item() == pytest.approx(2.1745, abs=1e-4)
    assert input_cautions(path) == ""
    assert analysed(FAULTS / "last_row" / "knee.csv") == (["Conservative", "Partial", "Total"], "")


def test_ids_with_a_hash_are_people():
    path = FAULTS / "hash_ids" / "study.yaml"
    assert len(qalyflow.run(path, "deterministic")["people"]) == 600
    assert summary(path).cost.item() == pytest.approx(795)


@settings(max_examples=150, suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.sampled_from([*AWKWARD, "Usual care", "b"]), min_size=1, max_size=7, unique=True),
    st.sampled_from([",", ";", "\t", "xlsx"]),
    st.sampled_from([[], ["Source: a survey of 2017"], ["", "* rounded"]]),
    st.booleans(),
)
def test_records_with_awkward_names_are_all_read(tmp_path, names, form, notes, name_is_first):
    values = [3.0**i + 0.25 for i in range(1, len(names) + 1)]  # each above the sum before it
    rows = [["group", "cost"], *map(list, zip(names, values, strict=True))]
    rows = [row if name_is_first else row[::-1] for row in rows] + [[note] for note in notes]
    path = tmp_path / "table"
    if form == "xlsx":
        workbook(path, rows)
    else:
        path.write_text("\n".join(form.join(map(str, row)) for row in rows))
    sheet = read_sheet(path, ["cost", "group"], ReadOptions())
    assert sheet.labels(sheet.require("group")) == names
    assert list(read_people(path, ["cost"], ReadOptions()).columns["cost"]) == values


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_names_work_through_a_whole_study(file, study, name):
    file(f"group,age\nb,50\nb,57\n{name},71\n")
    file(f"group,cost\nb,1\n{name},4\n", "costs.csv")
    file(f'from,to,probability\nwell,"{name}",0\n{name},well,1\n', "moves.csv")
    tables = {
        "costs": {"file": "costs.csv", "keys": ["group"], "value": "cost"},
        "moves": {"kind": "transitions", "file": "moves.csv"},
    }
    both = {"well": {"utility": 1, "cost": "costs(group)"}, name: {"utility": 0}}
    model = {"initial": name, "transitions": "moves", "states": both}
    path = study(population={"file": "people.csv"}, tables=tables, model=model)
    assert summary(path).cost.item() == pytest.approx(18)
    assert input_cautions(path) == ""


def test_a_row_that_may_be_a_total_is_never_dropped_in_silence(file):
    path = file("strategy,cost,qalys\nA,100,1\nB,200,2\nTotal,300,3\n")
    names, caution = analysed(path)
    assert names == ["A", "B"] and "row 4" in caution and "--footer-rows 0" in caution
    assert analysed(path, footer_rows=0) == (["A", "B", "Total"], "")
    assert analysed(path, footer_rows=1) == (["A", "B"], "")


@pytest.mark.parametrize(
    ("body", "people", "words"),
    [
        ("a,50,1\nb,61,4\nMean,55.5,2.5\nSD,7.78,2.12", 2, "left out"),
        ("a,50,1\nb,61,4\nSD,70,9\nTotal,181,14\nSource: a survey", 3, "left out"),
        ("Total,111,5\na,50,1\nb,61,4", 3, "may sum up"),
        ("a,50,1\nb,61,4\nTotal,111,5\nc,40,2", 4, "may sum up"),
        ("a,50,1\nb,61,4\nTotal,58,5", 3, "may sum up"),
        ("a,50,1\nb,61,4\nc,40,2\nToplam,151,7", 4, "may sum up"),
        ("1,50,1\n2,61,4\nTotal,70,9", 3, "may sum up"),
        ("1,50,1\n2,61,4\nTotal,111,5", 2, ""),
        ("a,50,1\nb,61,4\nJane Doe", 2, "has no values"),
        ("a,50,1\nid,age,kg\nb,61,4", 2, "header_row: 1"),
        ("a,50,1\nb,61,4\n\nNotes\nAges were taken at the first visit", 2, ""),
    ],
)
def test_doubtful_rows(file, body, people, words):
    read = read_people(file(f"id,age,kg\n{body}\n"), ["kg"], ReadOptions())
    said = " ".join(read.reading.cautions)
    assert read.size == people and words in said and bool(said) == bool(words)


def test_rows_that_are_lost_above_the_header_or_as_blanks_are_said(file, study):
    path = study(population={"file": "people.csv"}, model=states(cost="kg"))
    file("years,weight\n50,1\nage,kg\n60,2\n")
    assert "header_row: 3" in input_cautions(path)
    assert input_cautions(path, **{"population.header_row": 3}) == ""
    file("kg\n1\n\n2\n")
    assert "row 3: this blank row" in input_cautions(path)
    file("id,kg\na,1\nb,2\nSource: a survey, 2017\n")
    assert "footer_rows: 1" in refusal(path)
    assert summary(path, **{"population.footer_rows": 1}).cost.item() == pytest.approx(15)


def test_office_files():
    office = FAULTS / "office"
    assert summary(office / "s_int64.yaml").cost.item() == pytest.approx(10 * 3_000_026_200 / 3)
    assert "2 columns are named 'w'" in refusal(office / "s_dup.yaml")
    assert "row 4, column 'w': the workbook holds a formula" in refusal(
        office / "s_uncached_rows.yaml"
    )
    assert summary(office / "s_ref_last.yaml").cost.item() == pytest.approx(25)
    assert "row 5, column 'age': '#REF!'" in refusal(
        office / "s_ref_last.yaml", **{"model.states.ok.cost": "age"}
    )


def test_control_characters_do_not_reach_a_report(tmp_path):
    assert analysed(FAULTS / "office" / "ctrl.csv", out=tmp_path)[0] == ["Usual care", "Drug A"]
    assert (tmp_path / "report.docx").is_file()


def test_what_a_workbook_hides_is_said(tmp_path):
    rows = [["strategy", "cost", "qalys"], ["A", 1, 1], ["B", 2, 3], ["C", 7, 9]]

    def hide_row(book):
        book.active.row_dimensions[3].hidden = True

    def hide_sheet(book):
        book.copy_worksheet(book.active).sheet_state = "hidden"

    path = workbook(tmp_path / "a.xlsx", rows, hide_row)
    assert analysed(path)[0] == ["A", "B", "C"] and "--hidden-rows" in analysed(path)[1]
    assert analysed(path, hidden_rows="skip") == (["A", "C"], "")
    assert "hidden sheet" in analysed(workbook(path, rows, hide_sheet))[1]
    assert analysed(path, sheet="Sheet")[1] == ""


@pytest.mark.parametrize("cell", ["#DIV/0!", "#NAME?", "=1+1", datetime.date(2020, 1, 4)])
def test_errors_and_dates_are_no_numbers(tmp_path, cell):
    rows = [["strategy", "cost", "qalys"], ["A", 1, 1], ["B", cell, cell]]
    with pytest.raises(InputError, match="row 3, column 'cost'"):
        analysed(workbook(tmp_path / "a.xlsx", rows))


def test_formulas_that_were_stored_as_zero_are_refused(tmp_path):
    rows = [["strategy", "cost", "qalys"], ["A", 1, 1], ["B", "=B2*2", 2]]
    source = workbook(tmp_path / "source.xlsx", rows)
    for name, value in (("a.xlsx", b"<v>0</v>"), ("calculated.xlsx", b"<v>2</v>")):
        with zipfile.ZipFile(source) as old, zipfile.ZipFile(tmp_path / name, "w") as new:
            for part in old.namelist():
                new.writestr(part, re.sub(rb"<v ?/>|<v></v>", value, old.read(part)))
    assert analysed(tmp_path / "calculated.xlsx") == (["A", "B"], "")
    with pytest.raises(InputError, match="holds a formula"):
        analysed(tmp_path / "a.xlsx")


def test_doubts_about_a_column_count_only_if_it_is_read(file, study):
    file("region,smoker,risk (%),time\nEU,yes,5,1\nNA,NA,7,2\n")

    def model(cost):
        return study(population={"file": "people.csv"}, model=states(cost=cost))

    assert input_cautions(model("1")) == ""
    assert "na: category" in input_cautions(model('region == "EU"'))
    assert input_cautions(model('region == "NA"')) == ""
    assert "'NA' is not a category" in refusal(
        model('region == "EU"'), **{"population.na": "missing"}
    )
    assert "missing value" in refusal(model('smoker == "yes"'))
    assert "read as they stand" in input_cautions(model("risk"))
    assert "own clock" in input_cautions(model("time"))


def test_of_two_columns_that_differ_in_case_the_named_one_is_read(file, study):
    file("w,W\n1,2\n")
    path = study(population={"file": "people.csv"}, model=states(cost="w"))
    assert summary(path).cost.item() == pytest.approx(10)


def test_an_abridged_table_must_say_what_its_qx_is_for(file, study):
    path = FAULTS / "abridged" / "study.yaml"
    assert "qx_per" in refusal(path)
    years = summary(path, **{"tables.mortality.qx_per": "band"}).life_years.item()
    assert years == pytest.approx(29.9, abs=0.05)
    file("age,qx,lx\n50,0.1,1000\n55,0.2,900\n60,1,720\n", "table.csv")
    by_lx = study(tables={"t": {"kind": "life_table", "file": "table.csv"}})
    rates = qalyflow.run(by_lx, "life_tables")["life_tables"].rate
    assert rates[0] == pytest.approx(-math.log(0.9) / 5)


def test_the_open_band_takes_its_rate_from_mx(tmp_path):
    path = FAULTS / "open_band" / "study.yaml"
    assert summary(path).life_years.item() == pytest.approx(7.47, abs=0.03)
    assert input_cautions(path) == ""
    pd.read_csv(path.with_name("abridged.csv")).drop(columns="nMx").to_csv(tmp_path / "t.csv")
    bare = {"tables.mortality.file": str(tmp_path / "t.csv")}
    assert "open_band" in input_cautions(path, **bare)
    assert input_cautions(path, **bare, **{"time.horizon": "5 years"}) == ""
    bare["tables.mortality.open_band"] = 0.2
    assert summary(path, **bare).life_years.item() == summary(path).life_years.item()
    assert input_cautions(path, **bare) == ""


@pytest.mark.parametrize(
    ("name", "page", "is_clear"),
    [
        ("männlich\xa0\xa0\xa0\xa0", "cp1252", True),
        ("Stratégie complète", "cp1252", True),
        ("Año (£)", "cp1252", True),
        ("Größe", "cp1252", True),
        ("łagodny ciężki", "cp1250", False),
        ("Léčba", "cp1250", False),
        ("střední", "cp1250", False),
        ("Ağır ilaç", "cp1254", False),
        ("标准治疗", "gbk", False),
        ("低", "gbk", False),
        ("Θεραπεία υψηλού κινδύνου", "cp1253", False),
        ("männlich", "mac_roman", False),
        ("männlich", "cp850", False),
    ],
)
def test_a_code_page_is_right_or_is_asked_for(file, name, page, is_clear):
    path = file(f"strategy,cost,qalys\n{name},1,1\nB,5,2\n", encoding=page)
    if not is_clear:
        with pytest.raises(InputError, match="encoding"):
            analysed(path)
    assert analysed(path, encoding=None if is_clear else page)[0] == [name.strip(), "B"]


@pytest.mark.parametrize(("label", "page"), [("ciężki", "cp1250"), ("高危", "gbk")])
def test_a_study_shows_the_code_page_or_does_not_need_it(file, study, label, page):
    file(f"group,kg\n{label},1\nb,3\n", encoding=page)
    for cost, expected in ((f'group == "{label}"', 5), ("kg", 20)):
        path = study(population={"file": "people.csv"}, model=states(cost=cost))
        assert summary(path).cost.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("site,x\nTotal,100\nA,10\nB,30\nC,60\n", "'Total' is read as a record"),
        ("site,x\nA,10\nB,30\nC,20\nTotal,61\n", "'Total' is read as a record"),
        ("site,group,x\nA,a,10\nA,b,30\nA,Total,40\n", "'Total' is left out"),
        ("name,x\nAnn Lee,10\nBob Ray,30\nJuan Luis de la Cruz,\n", "la Cruz' is left out"),
        ("id,x\nP1,1\nP2,0\nP3,0\nP4,0\nP5,1\n", ""),
        ("response,x\nCR,1\nSD,1\nPR,3\nPD,7\n", ""),
    ],
)
def test_a_row_is_doubted_only_if_it_may_be_a_total_or_a_lost_record(file, text, words):
    said = " ".join(read_people(file(text), ["x"], ReadOptions()).reading.cautions)
    assert words in said if words else not said


def test_a_body_weight_is_no_count_of_people(file):
    people = read_people(file("height,weight,cases\n170,70,5\n180,85,9\n"), [], ReadOptions())
    assert people.likely_weights([]) == ["cases"]


def test_a_missing_row_of_a_table_is_traced_to_its_footer(study, file):
    file("side,price\nLeft,10\nRight,10\nTotal,20\n", "t.csv")
    tables = {"t": {"file": "t.csv", "keys": "side", "value": "price"}}
    assert "footer_rows: 0" in refusal(study(tables=tables, model=states(cost="t('Total')")))
