import re

import numpy as np
import pytest

import pointwise_ocp as ocp

HOSTILE = "</script><b>"
LINK = '<a href="x">&amp; %{x} $y$'


def ramp(domain, points, names, **arguments):
    """The state is x + 3 y, whatever the mesh."""
    rows = ocp.Observations(points, np.zeros(len(points)), np.zeros(len(points)), names=names)
    return ocp.Problem(domain, rows, boundary=[ocp.Dirichlet("all", lambda x: x[0] + 3 * x[1])], **arguments)


def test_a_flat_report(opened, tmp_path):
    problem = ramp(ocp.shape("square"), [(0.25, 0.75), (0.8, 0.3)], [HOSTILE, LINK], bounds=(-1, 1))
    ocp.run(problem, out=tmp_path, title=HOSTILE, max_levels=0)
    view = opened(tmp_path / "report.html")
    assert view.page.locator("h1").text_content() == HOSTILE
    assert view.page.locator("#sensors td.text").all_text_contents() == [HOSTILE, LINK]
    assert view.page.locator(".annotation-text").first.text_content() == HOSTILE
    assert "reached 2.5" in view.point_at(*view.centre(".plot .point"), HOSTILE)
    assert "reached 1.7" in view.point_at(*view.centre(".plot .point >> nth=1"), LINK)

    x, y = view.centre(".plot .nsewdrag")
    value, *position = map(float, re.findall(r"\d[\d.]*", view.point_at(x + 40, y, "state y")))
    assert value == pytest.approx(position[0] + 3 * position[1], abs=1e-3)

    view.cut(0.2)
    along, values = (np.array(view.read(f"data[0].{axis}.filter(v => v !== null)", ".profile")) for axis in "xy")
    assert np.ptp(along) == pytest.approx(1) and values == pytest.approx(along + 0.6, abs=1e-4)

    view.toggle("mesh")
    edges = view.read("trace('mesh').x.length")
    view.drag((x - 50, y - 50), (x + 50, y + 50))
    view.wait_until("layout.yaxis.range[1] < 0.7")
    assert 0 < view.read("trace('mesh').x.length") < edges
    view.toggle("reset")
    assert view.read("trace('mesh').x.length") == edges
    for field in view.page.locator("[name=field] option").all_text_contents():
        view.choose("field", field)
    view.point_at(*view.centre(".plot .nsewdrag"), "cell diameter: 0.35")


@pytest.mark.slow
def test_a_solid_report_in_a_narrow_window(opened, tmp_path):
    ocp.run(ramp(ocp.shape("cube", 2), [(0.5, 0.5, 0.4)], [HOSTILE]), out=tmp_path, max_levels=0)
    view = opened(tmp_path / "report.html", width=380)
    assert "reached 2" in view.point_at(*view.centre(".annotation-text"), HOSTILE)

    def surface():
        return (np.array(view.read(f"trace('field').{key}")) for key in ("x", "y", "z", "intensity", "i", "j", "k"))

    def area():
        x, y, z, _, *corners = surface()
        a, b, c = np.column_stack([x, y, z])[corners]
        return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2

    assert area() == pytest.approx(2 + 4 * 0.4, abs=1e-4)
    view.choose("axis", "x")
    view.cut(0.7)
    x, y, _, values, *_ = surface()
    assert x.max() == pytest.approx(0.7, abs=1e-5) and values == pytest.approx(x + 3 * y, abs=1e-4)
    view.toggle("flip")
    assert area() == pytest.approx(2 + 4 * 0.3, abs=1e-4)
    view.toggle("body")
    assert area() == pytest.approx(1, abs=1e-4)

    eye, (x, y) = view.read("layout.scene.camera.eye"), view.centre(".plot")
    view.drag((x, y + 60), (x + 80, y + 60))
    view.toggle("mesh")
    assert view.read("layout.scene.camera.eye") != eye and view.read("trace('mesh').x.length") > 0


@pytest.mark.parametrize(("shape", "side"), [("square", "top"), ("cube", "back")])
@pytest.mark.slow
def test_pointing_at_a_side_of_an_inspected_problem_names_it(opened, command, tmp_path, shape, side):
    position = [0.3, 0.4, 0.5][: 2 + (shape == "cube")]
    (tmp_path / "p.toml").write_text(
        f'mesh.shape = "{shape}"\nboundary = [{{ on = "{side}", dirichlet = 7 }}]\n'
        f'observations = {{ points = [{position}], names = ["{HOSTILE}"] }}\n'
    )
    assert command("inspect", "p.toml", "--out", "page.html")[0] == 0
    view = opened(tmp_path / "page.html")
    view.point_at(*view.centre(".annotation-text"), HOSTILE)
    view.toggle("names")
    box = view.page.locator(".plot .heatmaplayer image" if shape == "square" else ".plot").first.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] * (shape == "cube") * 0.25
    assert "y = 7" in view.point_at(x, y, side)


@pytest.mark.slow
def test_a_phone_shows_the_powers_and_the_sensors_at_once_and_no_row_of_the_balance_is_hidden(opened, tmp_path):
    angles = np.linspace(0, 6, 40)
    problem = ocp.Problem(
        ocp.polygon(np.column_stack([np.cos(angles), np.sin(angles)]), max_size=1),
        ocp.Observations([(0.1 * k - 0.4, 0.2) for k in range(8)], [30 + k for k in range(8)]),
        boundary=[ocp.Robin(list(range(1, 21)), 5, 20)],
        actuators=[ocp.Actuator(f"heater {k}", side=k, lower=0, upper=50) for k in (5, 15, 25, 35)],
        thickness=0.1,
        units=ocp.Units(),
    )
    ocp.run(problem, out=tmp_path, accuracy=1)
    page = opened(tmp_path / "report.html", width=390).page
    for table, title in (("actuators", "power [W]"), ("sensors", "reached [°C]")):
        box = page.locator(f"#{table} tr:last-child td >> nth=-1").bounding_box()
        head = page.locator(f"#{table} th", has_text=title).bounding_box()
        assert box["y"] + box["height"] < 640 and head["x"] + head["width"] < 390
    # A gauge that is cut off looks fuller than it is.
    upper = page.locator("#actuators th", has_text="upper").bounding_box()
    assert upper["x"] + upper["width"] < 390
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("#heat-balance").evaluate(
        "t => t.rows.length > 20 && t.parentNode.clientHeight >= t.offsetHeight"
    )
