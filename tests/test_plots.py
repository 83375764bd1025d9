"""What the plots show."""

import numpy as np
import pytest
from support import diffuse, parse_report, read, soft, write

from deblur_cli.plots import figures


@pytest.fixture
def drawn(monkeypatch):
    """The axes of the figure that a command drew, by the start of their title or their x label."""
    found = []
    monkeypatch.setattr(figures, "render", lambda figure, _: found.extend(figure.axes) or b"")
    return lambda start: [axes for axes in found if (axes.get_title() or axes.get_xlabel()).startswith(start)]


@pytest.mark.parametrize(("option", "values"), [("fwhm", [2, 3, 4]), ("radius", [2, 3]), ("sigma", [1, 2])])
def test_a_sweep_is_drawn_against_what_was_swept(cli, drawn, option, values):
    write("in.png", soft())
    report = parse_report(cli(f"sweep in.png --{option} {','.join(map(str, values))} --plot p.png --json").out)
    x, y = drawn(option)[-1].lines[0].get_data()
    assert (list(x), list(y)) == (values, [row["residual"] for row in report["rows"]])


def test_the_most_detailed_part_is_shown_unless_another_is_named(cli, drawn):
    picture = np.full((300, 900), 100, "uint8")
    picture[100:164, 800:864] = soft()
    write("in.png", picture)
    for region in ("", "--plot-region 10,20,64,32"):
        cli(f"sweep in.png --sigma 1.5 --beta 0.3 --defects off --plot p.png --overwrite {region}")
    found, named = (axes.images[0].get_array() for axes in drawn("Input"))
    assert np.count_nonzero(found != found[0, 0]) > 0.9 * 64**2
    assert (named.shape, np.ptp(named)) == ((32, 64), 0)
    assert drawn("--plot-region")[1].get_title().endswith("10,20,64,32")
    assert "outside" in cli("deblur in.png --sigma 1 --plot q.png --plot-region 900,0", status=1).err


def test_a_stack_gets_labelled_channels_a_side_view_and_its_kernel(cli, drawn):
    write("in.tif", np.tile(soft(), (10, 2, 1, 1)), imagej=True, metadata={"axes": "ZCYX"})
    cli("deblur in.tif --volume --sigma 1.2/1.5 --plot p.png")
    assert [axes.get_title()[:9] for axes in drawn("Channel")] == ["Channel 1", "Channel 2"]
    assert drawn("XZ")[0].images[0].get_array().shape == (10, 64)
    assert len(drawn("Kernel: heat")) == 2


def test_a_stack_thinner_than_its_psf_can_be_drawn(cli, drawn):
    write("in.tif", np.tile(soft(), (5, 1, 1)), imagej=True, metadata={"axes": "ZYX"})
    cli("deblur in.tif --volume --na 1.4 --wavelength 520 --pixel-size 0.1 --plot p.png")
    assert len(drawn("Spectrum")) == 1


def test_a_simulation_shows_its_data_and_its_error(cli, drawn):
    truth = write("in.tif", soft(dtype="float32"))
    (row,) = parse_report(cli("sweep in.tif --simulate --sigma 2 --plot p.png --json").out)["rows"]
    assert len(drawn("Blurred, noise 1 %")) == 1
    error = drawn("Error")[0].images[0].get_array()
    assert np.linalg.norm(error) / np.linalg.norm(truth) == pytest.approx(row["rel_err_mean"], rel=1e-3)


def test_the_residual_is_that_of_the_result_that_was_written(cli, drawn):
    blurred = write("in.tif", soft(96, "float32"))
    cli("deblur in.tif --sigma 1.5 --boundary reflect --solver edges -o out.tif --plot p.png")
    shown = np.squeeze(drawn("Residual")[0].images[0].get_array())
    assert np.corrcoef(shown.ravel(), (blurred - diffuse(read("out.tif"), 1.5)).ravel())[0, 1] ** 2 > 0.95


@pytest.mark.slow
def test_the_stars_that_gave_the_psf_are_ringed(cli, drawn):
    light = np.zeros((100, 100))
    light[20::30, 15::30] = 1e5
    write("in.tif", np.random.default_rng(0).poisson(100 + diffuse(light, 2).clip(0)).astype("float32"))
    cli("deblur in.tif --kernel spots --plot p.png")
    rings = drawn("Before")[0].collections[0].get_offsets()
    assert len(rings) > 4 and all(light[round(y), round(x)] for x, y in rings)
