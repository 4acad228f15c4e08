"""The page of a spatial animation, in headless Chromium without a network."""

import io
import shutil

import numpy as np
import pytest
from PIL import Image

import physfw as pf
from physfw.shapes import Sphere, Visual

pytest.importorskip("k3d")
sync_api = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the PATH")
ODD = '</title><script>throw "name"</script> [DATA] \\1'


@pytest.fixture(scope="module")
def result():
    """A red ball that falls along +y beside a blue one, and a shaft."""
    m = pf.Model(ODD, gravity=(0, 2, 0))
    m.add(pf.Particle("red", 1, (0, -1, 0), shapes=Visual(Sphere((0, -1, 0), 0.1), "red")))
    blue = m.add(pf.Particle("blue", 1, (1, 0, 0), shapes=Visual(Sphere((1, 0, 0), 0.1), "blue")))
    m.add(pf.Rod("rod"), m.ground.at((1, -0.3, 0)), blue)
    m.add(pf.Inertia("shaft", 1, speed0=1))
    return pf.simulate(m, 1.0)


@pytest.fixture
def page():
    with sync_api.sync_playwright() as playwright:
        arguments = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]  # WebGL, no GPU
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=arguments)
        page = browser.new_page(viewport={"width": 640, "height": 600}, offline=True)
        page.set_default_timeout(120_000)
        yield page
        browser.close()


def show(frame, index, clock):
    frame.locator(".player input").fill(str(index))
    frame.locator("header output", has_text=clock).wait_for()


def balls(page):
    """The centres of the red and the blue ball on the screen, as pixels right and down."""
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    pixels = np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), int)[:400]
    found = [np.argwhere(pixels[..., i] - pixels[..., 1] > 100) for i in (0, 2)]
    assert min(map(len, found)) > 200
    return np.array([places.mean(axis=0)[::-1] for places in found])


def test_the_slider_moves_the_bodies_and_the_mouse_the_camera(result, page, tmp_path):
    result.animate(tmp_path / "a.html", frames=3)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", errors.append)
    page.goto(address := (tmp_path / "a.html").as_uri())
    show(page, 0, "t = 0.0 s")
    first, dial = balls(page), page.locator(".player img").get_attribute("src")
    show(page, 2, "t = 1.0 s")
    last = balls(page)
    right, down = last[0] - first[0]
    assert down > 100 and abs(right) < 0.1 * down
    np.testing.assert_allclose(last[1], first[1], atol=0.5)
    assert page.locator(".player img").get_attribute("src") != dial

    page.mouse.move(100, 200)
    page.mouse.down()
    page.mouse.move(300, 200)
    page.mouse.up()
    turned = balls(page)
    assert abs(turned - last).max() > 30
    show(page, 0, "t = 0.0 s")
    right, down = turned[0] - balls(page)[0]
    assert down > 100 and abs(right) < 0.1 * down  # it orbits about the vertical

    page.get_by_role("button", name="Play").click()
    page.locator("header output", has_text="t = 0.5 s").wait_for()
    assert page.title() == ODD and not errors
    assert [url for url in requests if not url.startswith(("blob:", "data:"))] == [address]


def test_a_notebook_shows_the_page(result, page):
    page.set_content(f"<body>{result.animate(frames=3)._repr_html_()}</body>")
    show(page.frame_locator("iframe"), 0, "t = 0.0 s")
    red, blue = balls(page)
    assert red[1] < blue[1]
