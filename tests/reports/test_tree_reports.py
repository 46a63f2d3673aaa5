import re

import matplotlib
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from support import SMALL, shipped

import qalyflow
from qalyflow.catalogue import STAGES, stages_of
from qalyflow.reports.build import stage_report
from qalyflow.reports.canvas import STYLE
from qalyflow.reports.document import Figure, Table, figures_in
from qalyflow.reports.sections import tree
from qalyflow.reports.sections.results import Results
from qalyflow.study.study import load_study

LONG = "referred to the specialist clinic for a second opinion"


def results_of(path, folder, stages=None):
    study = load_study(path)
    for stage in stages or stages_of(study):
        qalyflow.run(path, stage, out=folder / STAGES[stage].folder)
    return Results(study, folder)


def words(block):
    if isinstance(block, Table):
        cells = [str(cell) for column in block.columns for cell in (column.title, *column.cells)]
        return " ".join([block.caption, block.note, *cells]) if block.rows else ""
    captions = [figure.caption for figure in figures_in([block])]
    return " ".join(captions) or getattr(block, "text", "")


def grown(names, width):
    """A tree whose leaves have these names."""
    if len(names) == 1:
        return {"label": f"{names[0]} {LONG}", "cost": 123_456, "qalys": 12.5}
    count = min(width, len(names))
    branches = {
        f"b{i}": {"label": LONG, "probability": f"1 / {count}"} | grown(names[i::count], width)
        for i in range(count)
    }
    return {"branches": branches}


def figures_of(study, tmp_path, root):
    results = results_of(study(model={"tree": root}), tmp_path, ["cohort"])
    blocks = list(tree.blocks(results, "cohort", "02"))
    paths = next(block for block in blocks if isinstance(block, Table))
    return [block for block in blocks if isinstance(block, Figure)], paths


def test_sixty_leaves_are_each_drawn_once_and_no_texts_touch(study, tmp_path):
    names = [f"L{i:02}" for i in range(60)]
    figures, paths = figures_of(study, tmp_path, grown(names, 2))
    drawn = []
    for figure in figures:
        with matplotlib.rc_context(STYLE):
            drawing = figure.draw()
            renderer, texts = FigureCanvasAgg(drawing).get_renderer(), drawing.axes[0].texts
            boxes = [text.get_window_extent(renderer).padded(-1) for text in texts]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
        assert all(drawing.bbox.contains(*corner) for box in boxes for corner in box.corners())
        assert drawing.get_figheight() < 22 / 2.54  # or Word would shrink it
        drawn += re.findall(r"L\d\d", " ".join(text.get_text() for text in texts))
    assert sorted(drawn) == names and paths.length == 60


def test_a_deep_tree_goes_on_in_another_figure(study, tmp_path):
    root = {"label": "Last", "qalys": 1}
    for _ in range(10):
        on = root | {"probability": "rest"}
        root = {"branches": {"stops": {"probability": 0.1, "qalys": 0}, "on": on}}
    (first, second), _ = figures_of(study, tmp_path, root)
    assert "A cross marks" in first.caption and "It goes on from" in second.caption
    assert {"Last", "0.349"} <= {text.get_text() for text in second.draw().axes[0].texts}


def test_a_larger_tree_is_drawn_in_part_and_says_so(study, tmp_path):
    figures, paths = figures_of(study, tmp_path, grown(list(range(125)), 5))
    assert all("125 leaves, only 2 levels" in figure.caption for figure in figures)
    assert paths.length == 125


def test_a_tree_alone_is_reported_without_states_or_time(tmp_path):
    results = results_of(shipped("sumatriptan"), tmp_path)
    for stage in stages_of(results.study):
        blocks = stage_report(results, stage).blocks
        said = " ".join(words(b) for b in blocks if "CHEERS" not in getattr(b, "name", ""))
        found = re.findall(
            r".{0,40}\b(?:cycle|horizon|surviv|states?\b|trace|over time)", said, re.I
        )
        assert not found, stage
        if stage in ("cohort", "deterministic", "publication"):
            assert "No relief → Emergency room → Admitted" in said
    (paths,) = (block for block in blocks if getattr(block, "name", "") == "02 Paths")
    _, _, chance, cost, _ = paths.rows[4]
    assert (chance.value, cost.value) == pytest.approx((0.621 * 0.08 * 0.002, 1.32 + 63.16 + 1093))


def test_the_methods_state_branches_outcomes_and_the_perspective(study, tmp_path):
    branches = {
        "dies": {"probability": "p_die", "cost": {"family": 70}, "state": "dead"},
        "lives": {"probability": "rest"},
    }
    well = {"cost": 100, "outcomes": {"yld": 0.2}, "branches": branches}
    path = study(
        time=SMALL["time"] | {"counting": "life_table"},
        effect={"of": ["yld"], "label": "DALYs averted", "averted": True},
        perspective={"label": "Payer", "excludes": ["family"]},
        model={"tree": {"state": "well"}, "states": {"well": well, "dead": {"dead": True}}},
    )
    blocks = stage_report(results_of(path, tmp_path), "publication").blocks
    said = [words(block) for block in blocks]
    methods = " ".join(said[said.index("Methods") : said.index("Base case")])
    appendix = said[said.index("Appendix C. Formulas") :]
    methods += " ".join(appendix[: appendix.index("Appendix D. Reporting checklist")])
    for phrase in ("life-table", "yld: 0.2", "family: 70", "“Payer”", "measured in DALYs"):
        assert phrase in methods
    assert not re.search("QALY|utilit", methods, re.I)
    (paths,) = (block for block in blocks if getattr(block, "name", "") == "02 Paths")
    years = sum((0.9**k + 0.9 ** (k + 1)) / 2 for k in range(10))
    assert paths.rows[0][-1].value == pytest.approx(0.2 * years)
    assert paths.columns[-1].title == "DALYs"  # those incurred, whatever the label says
