"""What the figures show, measured on what is drawn."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

import qalyflow
from qalyflow.catalogue import STAGES
from qalyflow.reports.charts import draw_plane, ellipse
from qalyflow.reports.diagram import Diagram, draw_diagram
from qalyflow.reports.document import Figure
from qalyflow.reports.layers import arrange, crossings
from qalyflow.reports.look import Look
from qalyflow.reports.sections import course, probabilistic, univariate
from qalyflow.reports.sections.results import Results
from qalyflow.study.study import load_study

# One year alive: the new strategy costs `price` more, and gains `gain` QALYs.
STUDY = """
format: 1
title: Figures
willingness_to_pay: 20000
time: {cycle: 1 year, horizon: 1 year}
discount: {cost: 0, effect: 0}
strategies: {old: {}, new: {set: {treated: 1}}}
parameters:
  treated: 0
  price: {value: 1000, distribution: "uniform(low=500, high=1500)", range: [500, 1500]}
  gain: {value: 0.1, distribution: "uniform(low=0.05, high=0.2)", range: [0.05, 0.2]}
  harm: {value: 0, range: [0, 0.3]}
  stamp: {value: 0, range: [0, 0.01]}
  care: {value: 70.1, range: [10.3, 90.7]}
population: {size: 10}
model:
  initial: ill
  states:
    ill: {cost: care + treated * (price + stamp), utility: 0.5 + treated * (gain - harm)}
    dead: {dead: true}
analyses: {probabilistic: {draws: 40}}
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    path = tmp_path_factory.mktemp("figures") / "study.yaml"
    path.write_text(STUDY)
    for stage in ("cohort", "probabilistic", "univariate"):
        qalyflow.run(path, stage, out=path.parent / STAGES[stage].folder, threads=1)
    return Results(load_study(path), path.parent)


def figures(blocks):
    return {block.name: block for block in blocks if isinstance(block, Figure)}


def test_the_tornadoes_are_those_worked_by_hand(results):
    benefit, icer = univariate.tornado_figures(results, "new", "net_benefit")
    assert "2 parameters with a swing of at most 0.01" in benefit.caption
    assert "“harm”" in icer.caption and "Also left out: 2 parameters" in icer.caption
    for figure, base, ends in (
        (benefit, "1,000", [(-5000, 1000), (0, 3000), (500, 1500)]),
        (icer, "10,000", [(5000, 20000), (5000, 15000)]),
    ):
        (axes,) = figure.draw().axes
        drawn = [
            sorted(bar.get_x() + bar.get_width() for bar in axes.patches[i : i + 2])
            for i in range(0, len(axes.patches), 2)
        ]
        assert np.array(drawn) == pytest.approx(np.array(ends), abs=1e-6)
        assert len(axes.get_xticks()) >= 5 and axes.get_title() == f"Base case: {base}"


def test_the_small_figures_fit_side_by_side(results):
    for figure in (probabilistic.small_plane(results, "a"), univariate.small_tornado(results, "b")):
        assert figure.draw().get_size_inches() == pytest.approx([3.2, 2.8], abs=0.2)


def test_the_acceptability_panels_share_their_scales(results):
    blocks = probabilistic.uncertainty_blocks(results.look, results["probabilistic"])
    one, other = figures(blocks)["04_acceptability"].draw().axes
    assert one.axis() == other.axis() and one.get_ylim()[1] >= 1


def test_the_stacked_trace_fills_each_panel(results):
    blocks = course.trace_blocks(results.look, results["cohort"], "02")
    panels = figures(blocks)["02_stacked_trace"].draw().axes
    tops = [axes.collections[-1].get_paths()[0].vertices[:, 1].max() for axes in panels]
    assert tops == pytest.approx([1, 1])


def test_a_state_that_nobody_enters_is_named_and_not_drawn(results):
    (figure,) = course.diagram_blocks(results["cohort"], "02")
    assert [text.get_text() for text in figure.draw().axes[0].texts] == ["ill"]
    assert "“dead”" in figure.caption


@pytest.mark.parametrize("correlation", [-0.99, 0, 0.7])
def test_the_ellipse_holds_95_percent_of_normal_draws(correlation):
    normal = np.random.default_rng(1).multivariate_normal(
        [3, -2], [[1, correlation], [correlation, 1]], 40_000
    )
    points = normal * [1e-4, 1e6]
    inside = Path(ellipse(*points.T)).contains_points(points)
    assert inside.mean() == pytest.approx(0.95, abs=0.004)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("count", "cost", "qalys"), [(50, 0, 0), (50, 1, 0), (50, 0, 1), (50, 7, -3), (1, 1, 1)]
)
def test_a_dot_or_a_line_has_no_ellipse(count, cost, qalys):
    shared, own = np.random.default_rng(1).random((2, count))
    draws = pd.concat(
        pd.DataFrame(
            {
                "draw": range(count),
                "strategy": key,
                "cost": 1e6 * shared + i * (0.1 + cost * own),
                "qalys": shared + i * (0.1 + qalys * own),
            }
        )
        for i, key in enumerate("ab")
    )
    (axes,) = draw_plane(Look({"a": "A", "b": "B"}, "", 1), draws).axes
    assert max(len(line.get_xdata()) for line in axes.lines) <= max(count, 2)


@pytest.mark.parametrize(("count", "seed"), [(3, 0), (6, 1), (12, 2), (25, 3)])
def test_each_arrow_joins_its_boxes_and_passes_through_none(count, seed):
    random, names = np.random.default_rng(seed), [f"State {i}" for i in range(count)]
    pairs = [(random.integers(max(i - 4, 0), i), i) for i in range(1, count)]
    pairs += [tuple(random.choice(count - 1, 2, replace=False)) for _ in range(count // 2)]
    arrows = list(dict.fromkeys((names[i], names[j]) for i, j in pairs))
    drawing = draw_diagram(Diagram({name: name for name in names}, arrows, names[:1], names[-1:]))
    (axes,) = drawing.axes
    boxes = [patch.get_bbox() for patch in axes.patches if isinstance(patch, FancyBboxPatch)]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    for text, box in zip(axes.texts, boxes, strict=True):
        extent = text.get_window_extent().transformed(axes.transData.inverted())
        assert abs(extent.width) < box.width and text.get_fontsize() >= 6
    drawn = set()
    for arrow in (patch for patch in axes.patches if isinstance(patch, FancyArrowPatch)):
        curves = [curve for curve, _ in arrow._path_original.iter_bezier()]
        points = np.concatenate([curve(np.linspace(0, 1, 30)) for curve in curves])
        assert not any(box.padded(-0.01).count_contains(points) for box in boxes)
        ends = tuple(
            next(n for n, box in zip(names, boxes, strict=True) if box.padded(0.01).contains(*end))
            for end in points[[0, -1]]
        )
        drawn |= {ends, ends[::-1]} if arrow.get_arrowstyle().arrow == "<|-|>" else {ends}
    assert drawn == set(arrows)


def test_the_course_runs_from_the_start_to_death_whatever_the_order_typed():
    arrows = [("well", "mild"), ("mild", "well"), ("mild", "bad"), ("bad", "well")]
    layout = arrange(
        ["dead", "bad", "mild", "well"], [*arrows, ("well", "dead")], ["well"], ["dead"]
    )
    boxes = [[node for node in layer if isinstance(node, str)] for layer in layout.layers]
    assert boxes == [["well"], ["mild"], ["bad"], ["dead"]]


def test_a_shuffled_tree_is_drawn_without_crossings():
    names = [str(i) for i in np.random.default_rng(0).permutation(25)]
    arrows = [(str((i - 1) // 2), str(i)) for i in range(1, 25)]
    assert crossings(arrange(names, arrows, ["0"], [])) == 0
