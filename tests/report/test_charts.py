"""One figure gives both of a chart's images."""

import io
import json
import threading
from functools import partial
from unittest import mock

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image

import irc_sim
from irc_sim.report import charts, fonts, plots, workbook
from irc_sim.report.document import Chart
from tests import books
from tests.charts import undrawn

NO_FONT_HAS = "\U0010fffd"


def bars(name="issuer", title="Title"):
    return Chart("bars", title, mock.Mock(wraps=partial(plots.bars, values=pd.Series({name: 1.0}), label="Loss")))


def ink(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("L")) < 200


@pytest.mark.charts
@pytest.mark.parametrize("settings", [{}, {"figure.autolayout": True, "savefig.bbox": "tight"}])
def test_a_chart_is_built_and_laid_out_once(settings):
    chart = bars()
    execute = ConstrainedLayoutEngine.execute
    with (
        matplotlib.rc_context(settings),
        mock.patch.object(ConstrainedLayoutEngine, "execute", autospec=True, side_effect=execute) as layout,
    ):
        images = charts.draw(chart, with_png=True)
    assert (chart.draw.call_count, layout.call_count) == (1, 1)
    assert charts.draw(chart, with_png=False) == (images.svg, None)


@pytest.mark.charts
def test_only_the_png_has_the_title_and_it_covers_nothing():
    titled, bare = (charts.draw(bars(title=title), with_png=True) for title in ("Ågy Title", ""))
    assert titled.svg == bare.svg
    title_rows = np.flatnonzero((ink(titled.png) != ink(bare.png)).any(axis=1))
    assert 0 < title_rows[0] < title_rows[-1] < np.flatnonzero(ink(bare.png).any(axis=1))[0]


@pytest.mark.charts
def test_a_name_that_no_font_has_is_text_in_the_svg_and_is_spelt_out_in_the_png():
    assert fonts._family(NO_FONT_HAS) is None
    chart = bars(NO_FONT_HAS * 3, title=NO_FONT_HAS)
    images = charts.draw(chart, with_png=True)
    assert f">{NO_FONT_HAS * 3}</text>" in images.svg.decode()
    (figure,) = chart.draw.call_args.args
    (label,) = figure.axes[0].get_yticklabels()
    assert label.get_text() == "<10FFFD>" * 3
    assert label.get_window_extent().x0 >= 0
    assert figure.texts[0].get_text() == "<10FFFD>"


@pytest.mark.charts
def test_a_foreign_title_leaves_the_svg_in_outlines():
    assert b"<text" not in charts.draw(bars(title="日本"), with_png=True).svg


@pytest.mark.charts
@pytest.mark.parametrize(("size", "word"), [(3, "state"), (20, "state"), (12, NO_FONT_HAS)])
def test_a_heat_maps_names_fit_between_it_and_its_axis_labels(size, word):
    states = [f"{word} {number}" for number in range(size)]
    table = pd.DataFrame(np.eye(size), states, states)
    chart = Chart("matrix", "", mock.Mock(wraps=partial(plots.heat_maps, annual=table, difference=table)))
    charts.draw(chart, with_png=True)
    axes = chart.draw.call_args.args[0].axes[0]
    boxes = [text.get_window_extent() for text in axes.texts if " " in text.get_text()]
    to, start = (text for text in axes.texts if text.get_text() in ("To", "From"))
    others = [part.get_window_extent() for part in (axes, to, start)]
    assert min(others[1].y0, others[2].x0) >= 0
    assert len(boxes) == 2 * size
    assert not any(box.overlaps(other) for box in boxes for other in others)


def test_a_folder_draws_each_chart_once_and_lists_every_file(tmp_path):
    result = irc_sim.run(books.bonds(), paths=2000)
    with mock.patch.object(charts, "draw", wraps=undrawn) as draw:
        result.write(tmp_path)
    drawn = [f"{call.args[0].name}.png" for call in draw.call_args_list]
    assert sorted(drawn) == sorted(path.name for path in tmp_path.glob("*.png"))
    written = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file()}
    assert written == {*json.loads((tmp_path / "result.json").read_text())["files"], "result.json"}


@pytest.mark.parametrize(
    ("module", "name", "fault"), [(charts, "draw", KeyboardInterrupt), (workbook, "zipped", MemoryError)]
)
def test_a_fault_in_either_thread_leaves_no_file_and_no_thread(tmp_path, module, name, fault):
    result = irc_sim.run(books.bonds(), paths=2000)
    result.tables()
    threads = set(threading.enumerate())
    with mock.patch.object(module, name, side_effect=fault), pytest.raises(fault):
        result.write(tmp_path / "out")
    assert list(tmp_path.iterdir()) == []
    assert set(threading.enumerate()) <= threads
