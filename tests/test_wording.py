"""What people read: hints, statuses, tables, help, and the warnings of the Python functions."""

import inspect
import re
import shlex
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from support import files_here, photo, read, report_of, soft, write

import deblur_cli
from deblur_cli import DeblurWarning, blur, deblur
from deblur_cli.cli import terminal
from deblur_cli.image.workspace import Workspace
from deblur_cli.options.settings import keywords_of
from deblur_cli.wording import call_spelled, option_list

MICRONS = {"imagej": True, "resolution": (10, 10), "metadata": {"unit": "um", "spacing": 0.3, "axes": "ZCYX"}}


def test_colours_taken_for_width_are_warned_of_at_the_callers_line():
    with pytest.warns(DeblurWarning) as heard:
        deblur(photo("coffee", 32), sigma=2)
    assert "channel_axis=-1" in str(heard[0].message)
    assert {one.filename for one in heard} == {__file__}


@pytest.mark.parametrize(
    ("pixels", "options"),
    [
        (soft().astype("int64"), {"reference": np.rint(229 - 204 * photo(side=64)).astype("int64")}),
        (1.0 * soft(), {"reference": 229 - 204 * photo(side=64)}),
    ],
)
def test_an_unlikely_white_is_warned_of_until_it_is_stated(pixels, options):
    with pytest.warns(DeblurWarning) as heard:
        deblur(pixels, sigma=1.5, **options)
    assert any("with data_range" in str(one.message) for one in heard)
    with warnings.catch_warnings(action="error"):
        deblur(pixels, sigma=1.5, data_range=255, **options)


def test_python_is_told_keywords_and_not_flags():
    options = {"sigma": "3x1.5", "angle": "-30", "linear_light": True, "boundary": "free"}
    assert option_list(options) == "--sigma 3x1.5 --angle -30 --linear-light --boundary free"
    said = call_spelled(True, Workspace(threads=2).map, option_list, [options] * 2)
    assert said == ["sigma=(3, 1.5), angle=-30, linear_light=True, boundary='free'"] * 2
    with pytest.raises(ValueError, match=r"^gamma '--time' "):  # the user's own text stays as it is
        deblur(soft(), gamma="--time")
    with pytest.raises(ValueError, match=r"^sigma and fwhm cannot"):
        deblur(soft(), sigma=1, fwhm=2)


def test_the_phantoms_are_public():
    square = deblur_cli.phantoms()["square"]
    assert square.image.mean() == 0.25
    assert blur(square.image, **square.blurring)[128, 64] == pytest.approx(0.535, abs=0.002)  # by erf


def test_micrometres_taken_as_pixels_are_pointed_out(cli):
    write("in.tif", np.tile(soft(), (2, 2, 1, 1)), **MICRONS)
    assert "add --pixel-size file" in cli("deblur in.tif --sigma 0.15 -o a.tif").err
    right = cli("deblur in.tif --sigma 0.15 --pixel-size file -o b.tif")
    assert "sigma 0.15 um" in right.out
    assert "--pixel-size" not in right.err + cli("deblur in.tif --sigma 1.5 -o c.tif").err


def test_a_display_gamma_is_pointed_out(cli):
    write("in.png", soft())
    assert "--linear-light" in cli("deblur in.png --gamma 2.2 -o a.png").err
    assert "--linear-light" not in cli("deblur in.png --gamma 1.1 -o b.png").err


@pytest.mark.slow
def test_one_line_repeats_a_calibrated_hyperstack(cli):
    cloud = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((20, 2, 72, 72)), (3, 0, 3, 3))
    balls = 1.0 * (cloud > 1.5 * cloud.std())
    both = [blur(balls[:, i], sigma=(1, width, width), volume=True, noise=0.5) for i, width in enumerate((1.4, 2.2))]
    write("in.tif", np.stack(both, 1).astype("float32"), **MICRONS)
    (line,) = re.findall("to repeat +(.*)", cli("deblur in.tif --volume --pixel-size file -o a.tif").out)
    cli("deblur in.tif -o b.tif", *shlex.split(line))
    assert np.array_equal(read("a.tif"), read("b.tif"))


@pytest.mark.slow
def test_a_folder_gets_each_message_once_and_copies_are_called_so(cli):
    for name in "abc":
        write(f"in/{name}.png", np.rint(255 * photo("gravel", 64)).astype("uint8"))
    said = cli("deblur in --summary all.csv -j 1")
    assert said.err.count("give --sigma") == 1
    assert 'in/b.png, in/c.png: also "The image looks sharp' in said.err
    assert re.search(r"(?m)^a\.png +copied", said.out)
    assert report_of("in/c_deblurred.png")["warnings"]
    with open("all.csv") as summary:
        assert summary.read().count(",done,") == 3
    verbose = cli("deblur in --overwrite --verbose").err
    assert (verbose.count("give --sigma"), verbose.count("also")) == (3, 0)


def test_a_table_too_wide_for_the_terminal_continues_below(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    monkeypatch.setenv("NO_COLOR", "1")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    terminal.print_table(["file", "first", "second"], [["a_rather_long_name.tif", "1234567890", "0987654321"]])
    assert capsys.readouterr().out.split()[2::4] == ["a_rather_long_name.tif"] * 2


@pytest.mark.parametrize("command", ["deblur", "blur", "sweep"])
def test_help_breaks_no_name_at_80_columns(cli, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli(f"{command} --help").out.splitlines()
    assert [line for line in lines if re.search(r"\w-$|--$", line) or len(line) > 80] == []


def test_help_breaks_no_name_at_other_widths(cli, monkeypatch):
    for columns in range(60, 100, 3):
        monkeypatch.setenv("COLUMNS", str(columns))
        _, options = cli("deblur --help").out.split("\nKernel:\n")
        assert not re.search(r"(?m)\w-$", options), columns


def test_short_help_serves_a_newcomer_first_and_then_the_papers_reader(cli):
    newcomer, paper = cli("deblur -h").out.split("The paper's method")
    assert all(f"\n  {name}" in newcomer for name in ("--refine", "-o, --output", "--html", "--merge", "--na", "--psf"))
    assert all(f" --{name}" in paper for name in ("tau", "gamma", "rule", "beta", "reference"))


def test_blur_does_not_offer_to_estimate(cli):
    assert "estimated" not in cli("blur --help").out
    assert "estimated" in cli("deblur --help").out


def test_the_help_of_deblur_describes_every_keyword():
    described = set(re.findall(r"\w+", " ".join(re.findall(r"(?m)^ *([\w, ]+)(?: : .*)?$", deblur.__doc__))))
    assert keywords_of("deblur") | inspect.signature(deblur).parameters.keys() <= described | {"options"}


@pytest.mark.slow
def test_each_message_names_its_channel(cli):
    noise = np.random.default_rng(0).poisson(100, (96, 96)).astype("uint8")
    write("in.tif", np.array([soft(96), noise, soft(96), noise]), imagej=True, metadata={"axes": "CYX"})
    cli("deblur in.tif --scene other -o out.tif --summary all.csv")
    (warning,) = report_of("out.tif")["warnings"]
    assert warning.startswith("Channels 2, 4: ")
    assert re.search(",likely_gain (sharp|unclear|not_improved) likely_gain ", Path("all.csv").read_text())


def test_the_pixels_of_a_colour_picture_are_counted_once():
    mask = np.zeros((64, 64), bool)
    mask[:10, :20] = True
    _, report = deblur(np.dstack([soft()] * 3), channel_axis=-1, sigma=1.5, mask=mask, full_output=True)
    assert (report["warnings"], report["notes"]) == ([], ["Found 200 masked pixels, left unchanged."])


def test_a_second_name_gets_a_hint_and_nothing_is_done(cli):
    write("in.png", soft())
    assert "write -o before it" in cli("deblur in.png out.png", status=2).err
    assert files_here() == ["in.png"]


def test_a_pattern_that_also_finds_the_results_resumes(cli):
    for name in ("a.png", "b.png"):
        write(name, soft())
    cli("deblur a.png --sigma 1.5")
    assert "1 skipped, 1 done" in cli("deblur --sigma 1.5 --skip-existing -j 1", *files_here()).out
