"""The review page, read as HTML and driven in a browser."""

import base64
import io
import json
import shlex
import shutil
from pathlib import Path

import lxml.html
import numpy as np
import PIL.Image
import pytest
from support import photo, read, soft, write

from deblur_cli.plots import page as files
from deblur_cli.plots.pictures import ChannelPictures, Pair, Thumbnail

HOSTILE = "<img src=x onerror=alert(1)>&\"'.png"


def pixels_of(uri):
    return np.asarray(PIL.Image.open(io.BytesIO(base64.b64decode(uri.partition(",")[2])))) / 255


def parsed(path="review.html"):
    return lxml.html.fromstring(Path(path).read_bytes())


@pytest.fixture
def page(cli):
    write("in/good.png", soft(128))
    write(f"in/{HOSTILE}", soft(96))
    write("in/sharp.png", np.rint(255 * photo(side=128)).astype("uint8"))
    Path("in/torn.png").write_bytes(Path("in/good.png").read_bytes()[:300])
    cli("deblur in --sigma 1.5 --output-dir out --html review.html --jobs 1", status=1)
    return parsed()


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs Chromium and chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in ("--headless=new", "--no-sandbox", "--disable-dev-shm-usage", "--disable-background-networking"):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def test_doubtful_files_come_first_names_stay_text_and_nothing_is_fetched(page):
    names = page.xpath("//main/details/summary/b/text()")
    assert names[:2] == ["in/torn.png", "in/sharp.png"]
    assert set(names[2:]) == {"in/good.png", f"in/{HOSTILE}"}
    assert not page.xpath("//*[@onerror]")
    assert all(link.startswith("data:image/") for link in page.xpath("//@src | //@href"))


def test_the_pictures_are_the_input_and_the_result(page):
    (row,) = page.xpath("//details[summary/b='in/good.png']")
    for side, path in (("before", "in/good.png"), ("after", "out/good.png")):
        assert np.abs(pixels_of(row.xpath(f".//img[@class='{side}']/@src")[0]) - read(path) / 255).mean() < 0.01


def test_a_closed_row_has_a_thumbnail_and_the_measures_also_after_a_resumed_run(page, cli):
    measured = json.loads(Path("out/good.png.json").read_text())["channels"][0]["measured"]
    cli("deblur in --sigma 1.5 --output-dir out --html review.html --jobs 1 --skip-existing", status=1)
    for written in (page, parsed()):
        (summary,) = written.xpath("//summary[b='in/good.png']")
        assert f"noise x{measured['noise_gain']:.2g}, light x{measured['light']:.3f}" in summary.text_content()
        small = np.asarray(PIL.Image.open("out/good.png").resize((112, 112))) / 255
        assert np.abs(pixels_of(summary.xpath("img/@src")[0]) - small).mean() < 0.01


def test_a_large_frame_is_shown_whole_and_a_part_of_it_with_every_pixel(cli):
    write("in.png", np.tile(soft(), (2, 20)))
    cli("deblur in.png --sigma 1.2 --html review.html")
    figures = parsed().xpath("//figure[@class='compare']")
    assert [pixels_of(one.xpath(".//img/@src")[0]).shape for one in figures] == [(64, 640), (128, 640)]
    assert ["Full size" in one.text_content() for one in figures] == [False, True]


def test_the_command_repeats_the_result(cli):
    write("a b.tif", soft(128, "float32"))
    cli("deblur --kernel heat -o out.tif --html review.html", "a b.tif")
    first = read("out.tif")
    cli("", *shlex.split(parsed().xpath("//code/text()")[0])[1:])
    assert np.array_equal(read("out.tif"), first)


def test_a_stack_is_shown_from_above_and_from_the_side(cli):
    write("in.tif", np.tile(soft(), (10, 1, 1)), imagej=True, metadata={"axes": "ZYX"})
    cli("deblur in.tif --volume --sigma 1.2 --html review.html")
    assert [pixels_of(uri).shape for uri in parsed().xpath("//img[@class='after']/@src")] == [(64, 64), (10, 64)]


@pytest.mark.slow
def test_the_size_is_bounded_and_the_doubtful_keep_their_pictures():
    picture, gathered = Thumbnail("data:," + "x" * 50_000, 9, 9), files.FilesPage()
    channel = {"kernel": "heat", "sigma": [1, 1], "tau": 1, "solver": "linear", "candidates": []}
    for number in range(5000):
        report = {"channels": [channel], "warnings": ["Look at it."] * (number == 4321)}
        pictures = [ChannelPictures(Thumbnail("data:,", 9, 9), [Pair("all", picture, picture)], None)]
        gathered.add(files.Entry(f"{number}.png", "done", report, shown=files.shown_of(report, pictures, None)))
    text = gathered.render()
    assert len(text) < 33 << 20
    assert b'class="after"' in text.partition(b"<b>4321.png")[2].partition(b"<b>")[0]
    assert text.count(b'class="thumbnail"') == files.MOST_ROWS
    assert b"Review of 5000 files" in text


@pytest.mark.slow
def test_it_works_by_keyboard_on_a_narrow_screen(page, browser):
    from selenium.webdriver import ActionChains, Keys

    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 320, "height": 640, "deviceScaleFactor": 1, "mobile": False}
    )
    browser.get(Path("review.html").resolve().as_uri())
    clip = "return getComputedStyle(document.querySelector('.left')).clipPath"
    half = browser.execute_script(clip)
    ActionChains(browser).send_keys(4 * Keys.TAB + Keys.END).perform()  # past two summaries and a checkbox
    assert ("50%" in half, "50%" in browser.execute_script(clip)) == (True, False)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 320
    assert browser.execute_script("return [...document.images].every(one => one.naturalWidth)")
    assert browser.get_log("browser") == []


@pytest.mark.slow
def test_a_drag_on_the_picture_moves_the_slider_and_a_click_zooms(page, browser):
    from selenium.webdriver import ActionChains

    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 1200, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    )
    browser.get(Path("review.html").resolve().as_uri())
    layers = browser.find_element("css selector", ".layers")
    width = layers.size["width"]
    assert width > 1100  # for a picture of 128 pixels

    def state():
        shown = browser.execute_script("return document.querySelector('.after').getBoundingClientRect().width")
        return int(layers.find_element("tag name", "input").get_property("value")), round(shown / width)

    ActionChains(browser).drag_and_drop_by_offset(layers, width // 4, 0).perform()
    assert state() == (75, 1)
    ActionChains(browser).click(layers).perform()
    assert state() == (75, 3)
    browser.find_element("css selector", ".full").click()
    assert layers.size["width"] == 128


def test_a_sweep_shows_the_scores_of_each_setting(cli):
    write("in.png", soft())
    report = json.loads(cli("sweep in.png --sigma 1.5 --beta 0.2,2 --html review.html --json").out)
    shown = parsed().xpath("//label/span/text()")
    assert [f"residual {row['residual']:.3g}" in text for row, text in zip(report["rows"], shown, strict=True)] == [
        True
    ] * 2


@pytest.mark.slow
def test_the_arrow_keys_flip_between_a_sweeps_settings(cli, browser):
    from selenium.webdriver import Keys

    write("in.png", soft())
    cli("sweep in.png --sigma 1.5 --beta 0.2,2 --html review.html")
    browser.get(Path("review.html").resolve().as_uri())
    shown = "return document.querySelector('.after').src"
    sharper = pixels_of(browser.execute_script(shown))
    browser.find_element("css selector", "input:checked").send_keys(Keys.ARROW_DOWN)
    assert np.diff(pixels_of(browser.execute_script(shown))).std() < 0.8 * np.diff(sharper).std()
