"""A figure is drawn again whenever anything that it shows has changed, and only then."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from qalyflow.reports import figure_files
from qalyflow.reports.charts import draw_bars
from qalyflow.reports.curves import Panel
from qalyflow.reports.document import Figure
from qalyflow.storage import StoredTables


@pytest.fixture
def save(tmp_path, monkeypatch):
    """Returns whether the figure was drawn, and its files."""
    drawn, render = [], figure_files.render
    monkeypatch.setattr(figure_files, "render", lambda f: drawn.append(f) or render(f))

    def save(label="a", value=1.0):
        drawn.clear()
        figure = Figure("f", "", partial(draw_bars, [label], [value], "x"))
        figure_files.save(figure, tmp_path, tmp_path / "kept")
        return bool(drawn), [(tmp_path / f"f.{kind}").read_bytes() for kind in ("png", "svg")]

    return save


def test_only_a_changed_or_damaged_figure_is_drawn(save, tmp_path, monkeypatch):
    _, first = save()
    (tmp_path / "f.svg").write_text("edited by hand")
    assert save() == (False, first)
    kept = tmp_path / "kept" / "f.zip"
    kept.write_bytes(kept.read_bytes().replace(b"<svg", b"<gvs"))
    assert save() == (True, first)
    is_drawn, second = save(value=2.0)
    assert is_drawn and second != first
    monkeypatch.setattr(figure_files, "package_hashes", lambda: {"reports/charts.py": "new"})
    assert save(value=2.0)[0]


def test_a_figure_that_needs_an_installed_font_is_always_drawn(save):
    assert save("\u210a")[0] and save("\u210a")[0]


def key(value):
    return figure_files._key_of(Figure("f", "", partial(draw_bars, value)))


def test_values_that_could_be_drawn_differently_have_different_keys():
    long = np.zeros(5000)
    rows = pd.DataFrame({"x": [1.0, 2.0], "y": ["a", "b"]})
    values = [
        *(1, 1.0, "1", True, None, [1], (1,), [[1]], {1: 1}, {"a": 1, "b": 2}, {"b": 2, "a": 1}),
        *(
            long,
            long.reshape(50, 100),
            long.astype(int),
            np.where(np.arange(5000) == 99, 1e-300, 0),
        ),
        *(rows, rows[::-1], rows.set_axis([3, 4]), rows.rename(columns={"x": "z"}), rows["x"]),
        *(rows.assign(y=["a", "c"]), rows.assign(x=[1.0, np.nextafter(2, 3)])),
        *(rows.assign(y=pd.Categorical(["a", "b"], order)) for order in (["a", "b"], ["b", "a"])),
        *(Panel("t", rows), Panel("t", rows, percent=True), Panel("t", rows[:1])),
    ]
    keys = [key(value) for value in values]
    assert None not in keys and len(set(keys)) == len(values)
    assert key(Panel("t", rows.copy())) == key(Panel("t", rows))


def test_what_stands_for_more_than_it_holds_has_no_key(tmp_path):
    assert [key(value) for value in (StoredTables(tmp_path), tmp_path, lambda: 1)] == [None] * 3
