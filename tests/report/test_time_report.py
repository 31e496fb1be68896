"""The words, the plots and the slider of a run in time."""

import copy
import re

import numpy as np
import pytest
from mpi4py import MPI
from runs_in_time import block, bowl, bowl_state

import pointwise_ocp as ocp
from pointwise_ocp.cli.display import show_results
from pointwise_ocp.report import film
from pointwise_ocp.report.answer import headline, limits
from pointwise_ocp.report.body import Source, gather_body
from pointwise_ocp.report.series_figures import schedules_figure, series_figure

QUICK = {"degree": 2, "max_levels": 0}


@pytest.fixture(scope="module")
def heated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("block")
    return ocp.run(block(), out=folder, fields=False, **QUICK), folder


@pytest.fixture
def summary(heated):
    return copy.deepcopy(heated[0].summary)


def text_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return " ".join(re.sub(r"<[^>]*>", " ", page[page.index("<body>") :].partition("<script")[0]).split())


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def titles(figure):
    return [text.get_text() for text in figure.texts[::2]]


def test_the_page_the_terminal_and_a_notebook_tell_the_same(heated, capsys):
    result, folder = heated
    show_results(result.summary | {"logs": ["Read 3 rows\x1b."]}, folder)
    terminal, page = capsys.readouterr().out, text_of(folder)
    for text in (terminal, page, repr(result)):
        for words in (
            "Sensors at the end, t = 6 s",
            "rms misfit [K]",
            f"energy [{result.summary['derived_units']['energy']}]",
            "power at the end [W]",
            "Hottest point at the end: about 30 °C",
            "is at its upper bound from t = 4 to 6 s.",
            "Actuator “heater” is at its lower bound for 33 % of the time, and at its upper bound for 67 %",
        ):
            assert words in text
        assert "Relaxing" not in text and "“lamp” is" not in text
    assert "Read 3 rows ." in terminal and "Total energy: 10" in terminal
    assert re.search(r"heater 8(\.0+ ± \S+)? .* lamp 2", page) and "<i>" not in result._repr_html_()
    assert (
        "c ∂y/∂t − div(κ∇y) + σy = f + u" in page and page.count("Capacity c") == 1 and "Initial temperature 20" in page
    )
    figures = {meaning: float(value.split()[0]) for value, meaning in headline(result.summary)[:2]}
    misfit = np.sqrt(np.mean((50 - np.array([23, 26, 28, 30, 30, 30])) ** 2))
    assert figures == pytest.approx({"total energy": 10, "largest rms misfit": misfit}, rel=3e-3)


def test_without_fields_the_report_is_written_again_with_its_plots_but_no_view(heated):
    folder = heated[1]
    assert 'name="time"' in (folder / "report.html").read_text(encoding="utf-8")
    (folder / "series.png").unlink()
    ocp.load(folder).report()
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert 'name="time"' not in page and 'alt="&lt;i&gt;$mid$&lt;/i&gt;: rms misfit' in page
    assert {"series", "schedules"} == {path.stem for path in folder.glob("*.png")} - {"fields", "mesh", "convergence"}


def test_further_limits(summary):
    summary["actuators"][0] |= {"share_at_lower": 0, "share_at_upper": 0, "share_at_rate": 1, "rate": 0.5}
    summary["aims"]["sensors"][0] |= {"lower": [None, 23, None, 28, None, None, None], "bound_times": [1, 3, 6]}
    summary["schedule_error_bars"][0][2] = None
    summary |= {"budget": {"limit": 2, "active": True, "multiplier": 0}, "regularization_share": 0.25}
    sensor, actuator, budget, regularization, vague = limits(summary)
    assert sensor.endswith(
        "lower bound at 2 of the reported times, between t = 1 and 3 s, and at its upper bound at t = 6 s."
    )
    assert actuator == "Actuator “heater” is at its rate limit of 0.5 W/s throughout."
    assert budget == "The budget of 2 W is used up at some times." and "25 % of the cost" in regularization
    assert "the schedule of “heater” (at t = 2 s) is badly determined" in vague


def test_known_schedules_alone_make_a_plain_simulation(summary):
    summary["actuators"][0]["schedule"] = "known"
    meanings = [meaning for _, meaning in headline(summary)]
    assert limits(summary) == [] and meanings[0] == "total energy" and "cost" not in meanings


def test_a_sensor_is_drawn_against_its_target_with_its_bar_as_a_band(heated, summary):
    assert titles(heated[0].plot("series")) == ["<i>$mid$</i>", "loss"]
    summary["state_series_error_bars"][0] = [0, 1, 2, 1, 1, None, 1]
    sensor, flux = series_figure(summary).axes
    assert (sensor.get_ylabel(), flux.get_ylabel(), flux.get_xlabel()) == ("temperature [°C]", "flux [W]", "time [s]")
    drawn = lines(sensor)
    assert drawn["computed"].get_ydata() == pytest.approx([20, 23, 26, 28, 30, 30, 30])
    assert set(drawn["target"].get_ydata()) == {50} and np.nanmax(drawn["bound"].get_ydata()) == 30
    assert list(drawn["at a bound"].get_xdata()) == [4, 5, 6]
    x, y = sensor.collections[0].get_paths()[0].vertices.T
    low, high = sensor.get_ylim()
    assert (y[x == 2].min(), y[x == 2].max()) == pytest.approx((24, 28))
    assert y[x == 5].min() < low and y[x == 5].max() > high and 15 < low < 20 and 50 < high < 55


def test_schedules_are_drawn_as_steps_or_ramps(heated, summary):
    heater, _ = heated[0].plot("schedules").axes
    assert lines(heater)["schedule"].get_drawstyle() == "steps-post"
    assert [line.get_ydata()[0] for line in heater.lines[1:]] == [0, 2]
    summary["actuators"][0] |= {"schedule": "ramps", "upper": 1e6, "unit": "W/m²"}
    summary["schedules"][0], summary["schedule_error_bars"][0] = list(range(7)), [0] * 7
    heater, _ = schedules_figure(summary).axes
    assert lines(heater)["schedule"].get_drawstyle() == "default" and heater.get_ylim()[1] < 7
    assert heater.get_ylabel() == "amplitude [W/m²]"
    summary["aims"]["actuators"] = [{"lower": None, "upper": [9, 8, 7, 7, 7, 6]}, {"lower": None, "upper": None}]
    assert list(lines(schedules_figure(summary).axes[0])["bound"].get_ydata()) == [9, 8, 7, 7, 7, 6, 6]


def test_of_many_sensors_all_are_drawn_together_and_the_foremost_alone(summary):
    aim = summary["aims"]["sensors"][0] | {"is_measured": True, "misfits": [1, -2, 3, 0, 0, 0]}
    summary["sensors"] = [summary["sensors"][0] | {"name": ""}] * 500
    summary["aims"]["sensors"] = [aim | {"misfit": k, "bound_times": [6] * (k == 7)} for k in range(1, 501)]
    for key in ("state_series", "state_series_error_bars"):
        summary[key] *= 500
    figure = series_figure(summary)
    assert titles(figure) == ["500 sensors", *(f"sensor {k}" for k in (7, *range(492, 501))), "loss"]
    assert len(figure.axes[0].lines) == 500
    assert list(figure.axes[2].lines[0].get_ydata()) == aim["misfits"] and "measured" in lines(figure.axes[1])


def test_frames_that_do_not_pack_are_thinned_and_a_pole_does_not_set_the_scale(summary, monkeypatch):
    mesh = ocp.shape("square", 60).mesh
    states = np.random.default_rng(0).uniform(0, 1, (len(mesh.vertices), 7))
    states[:, 2] += 5
    states[0, 3] = 1000
    source = Source(mesh, 1, None, {"frames": lambda *_: states})
    body = gather_body(source, MPI.COMM_SELF)
    whole = film.film(body, range(7), summary, has_poles=False)
    assert whole["limits"][1] == 1000 and len(whole["times"]) == 7
    modes = film.film(body, range(7), summary, has_poles=True)["modes"]
    monkeypatch.setattr(film, "MOST_BYTES", 0.7 * sum(len(mode["bytes"]) for mode in modes))
    packed = film.film(body, range(7), summary, has_poles=True)
    assert packed["times"] == ["0 s", "2 s", "4 s", "6 s"] and packed["limits"] == pytest.approx((0, 6), abs=0.2)


def test_the_slider_in_the_plane(opened, tmp_path):
    ocp.run(bowl(names=["time"]), out=tmp_path, plots=False, **QUICK)
    assert not list(tmp_path.glob("*.png"))
    ocp.load(tmp_path).report()
    view = opened(tmp_path / "report.html", width=1366)
    view.cut(0.5)
    ranges = []
    for frame, time in ((4, 2), (0, 0), (1, 0.5)):
        view.page.fill("[name=time]", str(frame))
        view.settle()
        x, values = (np.array(view.read(f"data[0].{axis}.filter(v => v !== null)", ".profile")) for axis in "xy")
        assert values == pytest.approx(bowl_state(time, x, 0.5), abs=3e-3)
        assert view.page.locator("[name=now]").text_content() == f"t = {time}"
        assert view.read("[trace('field').zmin, trace('field').zmax]") == pytest.approx([300, 310], abs=1e-3)
        ranges.append(view.read("layout.yaxis.range", ".profile"))
    assert np.ptp(ranges, axis=0).max() < 1e-2
    view.point_at(*view.centre(".plot .point"), "301.66 at t = 0.5")
    assert view.page.locator("[name=field] option").all_text_contents() == ["state y", "cell diameter"]
    view.choose("field", "cell diameter")
    assert view.page.locator("[name=time]").is_hidden()


@pytest.mark.slow
def test_the_slider_in_a_solid_and_the_plots_on_a_phone(opened, tmp_path):
    ocp.run(bowl(names=["A", "B", "C"], shape="cube"), out=tmp_path, **QUICK)
    view = opened(tmp_path / "report.html", width=390)
    view.page.fill("[name=time]", "2")
    view.settle()
    x, y, values = (np.array(view.read(f"trace('field').{key}")) for key in ("x", "y", "intensity"))
    assert values == pytest.approx(bowl_state(1, x, y), abs=5e-3) and view.read("trace('field').cmax") > 309.9
    boxes = [tile.bounding_box() for tile in view.page.locator("#series img").all()]
    assert len(boxes) == 3 and all(box["width"] > 350 for box in boxes) and boxes[0]["y"] < boxes[1]["y"]
