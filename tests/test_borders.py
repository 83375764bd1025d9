"""The heat equation with its border held at one value, and warnings about a border that does not fit."""

import numpy as np
import pytest
from scipy import fft
from support import add_noise, photo, random_pixels, read, report_of, write

from deblur_cli import blur, deblur, sweep
from deblur_cli.errors import DeblurError

COLD = {"boundary": "fixed", "boundary_value": 20}


def warm_rod(length=200, spread=0.0):
    """A rod that starts 30 degrees over its ends, after diffusion to a variance of `spread`: Fourier's series."""
    x, k = (np.arange(length) + 0.5) / length, np.arange(1, 4000, 2)[:, None]
    return 20 + (120 / (np.pi * k) * np.sin(np.pi * k * x) * np.exp(-spread * (np.pi * k / length) ** 2 / 2)).sum(0)


def plate(noise=0.3):
    return add_noise(blur(20 + 30 * (0.5 + photo(side=96)), sigma=2.5, **COLD), noise)


def test_a_rod_cools_and_warms_back_as_fouriers_series_says():
    early, late = warm_rod(spread=64), warm_rod(spread=100)
    assert blur(early, sigma=6, **COLD) == pytest.approx(late, abs=1e-9)
    assert deblur(late, sigma=6, beta=1e-3, **COLD) == pytest.approx(early, abs=1e-3)


def test_a_rod_in_a_file_has_ends_but_no_sides(cli):
    write("rod.tif", warm_rod(spread=64)[None])
    cli("blur rod.tif --sigma 6 --boundary fixed --boundary-value 20 -o out.tif")
    assert read("out.tif")[0] == pytest.approx(warm_rod(spread=100), abs=1e-9)
    assert (report_of("out.tif")["boundary"], report_of("out.tif")["options"]["boundary_value"]) == ("fixed", 20)


@pytest.mark.parametrize("shape", [(17, 20), (6, 9, 8)])
def test_the_result_is_the_papers_filter_in_the_sine_basis(shape):
    image = 20 + random_pixels(shape, float)
    w2 = sum(np.meshgrid(*[(np.pi * np.arange(1, n + 1) / n) ** 2 for n in shape], indexing="ij", sparse=True))
    psi = np.exp(-((w2 / 2) ** 0.7))
    expected = 20 + fft.idstn(psi / (psi**2 + np.expm1(-0.09 * w2 / 2) ** 2) * fft.dstn(image - 20))
    found = deblur(image, sigma=1, tau=0.7, beta=0.3, volume=len(shape) == 3, defects="off", **COLD)
    assert found == pytest.approx(expected, abs=1e-10)


def test_every_rule_gains_and_a_noise_in_percent_is_of_the_whole_values():
    truth = 20 + 30 * (0.5 + photo(side=96))
    rules = {"rule": ["auto", "morozov", "a-priori"], "apriori_c": 0.1}
    rows = sweep(truth, simulate=True, sigma=2.5, noise=0.05, **rules, **COLD)["rows"]
    blurred, made = blur(truth, sigma=2.5, noise=0.05, full_output=True, **COLD)
    assert all(row["rel_err_mean"] < 0.7 * np.linalg.norm(blurred - truth) / np.linalg.norm(truth) for row in rows)
    told = deblur(blurred, sigma=2.5, noise=0.05, full_output=True, **COLD)[1]
    assert told["channels"][0]["noise_std"] == pytest.approx(made["channels"][0]["noise_std"], rel=0.01)


@pytest.mark.parametrize(
    ("image", "options", "advice"),
    [
        (plate, {}, "held at 2"),
        (plate, {"boundary": "fixed"}, "held at 2"),
        (lambda: warm_rod(spread=64), {}, "held at 20"),
        (plate, COLD, None),
        (lambda: blur(photo(side=96), sigma=2.5), {}, None),
        (lambda: blur(np.pad(photo(side=64), 16), sigma=2.5), {}, None),
        (lambda: blur(photo(side=96), sigma=2.5), COLD, "A fixed border does not fit"),
        (lambda: blur(photo(side=96), sigma=2.5), {"boundary": "periodic"}, "A periodic border does not fit"),
        (lambda: blur(photo(side=96), sigma=2.5, boundary="periodic"), {"boundary": "periodic"}, None),
    ],
)
@pytest.mark.slow
def test_a_border_that_does_not_fit_is_named(image, options, advice):
    said = [text for text in deblur(image(), sigma=2.5, full_output=True, **options)[1]["warnings"] if "border" in text]
    assert [advice in text for text in said] == [True] if advice else not said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": 1, "boundary_value": 3}, "no effect"),
        ({"sigma": 1, "refine": True, **COLD}, "linear solver"),
        ({"length": 5, "angle": 30, **COLD}, "mirror image"),
    ],
)
def test_what_a_fixed_border_cannot_do_is_refused(options, message):
    with pytest.raises(DeblurError, match=message):
        deblur(plate(), **options)


@pytest.mark.parametrize("command", ["blur", "deblur"])
def test_the_commands_refuse_a_lopsided_kernel_under_a_fixed_border(cli, command):
    write("plate.tif", plate())
    assert "mirror image" in cli(f"{command} plate.tif --sigma 1x2 --angle 30 --boundary fixed", status=1).err
