import os
import shutil

import pytest


def _missing(reason):
    if os.environ.get("POINTWISE_OCP_REQUIRE_BROWSER") == "1":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="module")
def browser():
    found = [path for name in ("chromium", "chromium-browser", "google-chrome") if (path := shutil.which(name))]
    if not found:
        _missing("the pages are not opened, because there is no Chromium: apt-get install chromium")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        _missing("the pages are not opened, because there is no Playwright: pip install playwright")
    with sync_playwright() as playwright:
        # WebGL in software, since a test machine has no graphics card.
        yield playwright.chromium.launch(executable_path=found[0], args=["--enable-unsafe-swiftshader"])


class View:
    """A page's interactive view, used as with a mouse."""

    def __init__(self, page):
        self.page = page

    def settle(self):
        self.page.wait_for_selector("#view[data-state=ready]")

    def choose(self, name, label):
        self.page.select_option(f"[name={name}]", label=label)
        self.settle()

    def toggle(self, name):
        self.page.click(f"[name={name}]")
        self.settle()

    def cut(self, share):
        self.page.fill("[name=cut]", str(share))
        self.settle()

    def read(self, expression, plot=".plot"):
        """Of Plotly's `data` and `layout`, where `trace(name)` is one of the data."""
        function = f"({{data, layout}}) => {{ const trace = n => data.find(t => t.name === n); return {expression} }}"
        return self.page.eval_on_selector(plot, function)

    def wait_until(self, expression):
        for _ in range(600):
            if self.read(expression):
                return self.settle()
            self.page.wait_for_timeout(100)
        pytest.fail(f"never {expression}")

    def centre(self, selector):
        element = self.page.locator(selector).first
        element.scroll_into_view_if_needed()
        box = element.bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def point_at(self, x, y, expected):
        """The label that appears, which must come to hold the expected text."""
        label = self.page.locator(".plot .hovertext", has_text=expected)
        for attempt in range(100):
            self.page.mouse.move(x + attempt % 2, y)
            self.page.wait_for_timeout(150)
            if texts := label.all_text_contents():
                return texts[0]
        pytest.fail(f"no {expected!r} but {self.page.locator('.hovertext').all_text_contents()}")

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=3)
        # Plotly's camera follows the mouse frame by frame.
        self.page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        self.page.mouse.up()


@pytest.fixture
def opened(browser):
    """Opens a file without a network. The page must ask for nothing else, log no error, and fit the window."""
    context, faults = browser.new_context(offline=True), []

    def open_page(path, width=900):
        page = context.new_page()
        page.set_default_timeout(120_000)
        page.set_viewport_size({"width": width, "height": 800})
        own = (path.resolve().as_uri(), "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.goto(own[0])
        view = View(page)
        view.settle()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return view

    yield open_page
    context.close()
    assert faults == []
