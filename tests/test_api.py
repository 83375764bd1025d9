"""The Python functions, and their agreement with the commands."""

import inspect

import numpy as np
import pytest
from skimage import metrics
from support import parse_report, photo, psnr, random_pixels, read, report_of, soft, write

import deblur_cli
from deblur_cli import blur, deblur, sweep
from deblur_cli.api.keyword_types import BlurOptions, DeblurOptions, SweepOptions
from deblur_cli.options.settings import keywords_of


def as_flags(options):
    words = (f"--{name.replace('_', '-')} {'' if value is True else value}" for name, value in options.items())
    return " ".join(words).replace("--rng", "--seed")


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32", "float64"])
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (blur, {"fwhm": 4, "tau": 0.6, "noise": 2, "rng": 5}),
        (deblur, {}),
        (deblur, {"sigma": 1.5, "solver": "edges"}),
        (deblur, {"gamma": "0.1*(2-t)", "extent": 10, "rule": "morozov", "morozov_factor": 1.1, "dtype": "float32"}),
    ],
)
@pytest.mark.slow
def test_the_library_equals_the_command(cli, capsys, function, options, dtype):
    image = write("in.tif", soft(dtype=dtype))
    cli(f"{function.__name__} in.tif -o out.tif {as_flags(options)}")
    image.flags.writeable = False
    result, report = function(image, full_output=True, **options)
    assert capsys.readouterr() == ("", "")
    assert result.dtype == read("out.tif").dtype
    assert np.array_equal(result, read("out.tif"))
    assert report["channels"] == report_of("out.tif")["channels"]


def test_the_library_sweep_equals_the_command(cli):
    image = write("in.tif", photo(side=48))
    printed = cli("sweep in.tif --simulate --sigma 1,2 --noise 1,5 --beta 0.3 --rule auto --replicates 3 --json").out
    found = sweep(image, simulate=True, sigma=[1, 2], noise=[1, 5], beta=0.3, rule="auto", replicates=3)
    assert found["rows"] == parse_report(printed)["rows"]


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_the_channel_axis_can_be_anywhere(axis):
    image = random_pixels((20, 21, 3), float)
    expected = np.stack([deblur(image[..., i], sigma=1, beta=0.5) for i in range(3)], axis)
    assert deblur(np.moveaxis(image, -1, axis), sigma=1, beta=0.5, channel_axis=axis) == pytest.approx(expected)


def test_metrics_are_scikit_images_even_in_blocks():
    truth = np.tile(photo(side=400), (2, 2))
    blurred = blur(truth, sigma=2, noise=1)
    result, report = deblur(blurred, sigma=2, reference=truth, full_output=True)
    for prefix, image in (("", result), ("input_", blurred)):
        assert [report["metrics"][prefix + name] for name in ("rel_err", "psnr", "ssim")] == pytest.approx(
            [
                metrics.normalized_root_mse(truth, image),
                metrics.peak_signal_noise_ratio(truth, image, data_range=1),
                metrics.structural_similarity(truth, image, data_range=1),
            ]
        )


@pytest.mark.parametrize(
    "options", [{"scene": "other"}, {"sigma": 2, "boundary": "periodic"}, {"sigma": 2, "boundary": "free"}]
)
@pytest.mark.slow
def test_threads_change_nothing(options):
    image = np.tile(soft(400, "float32"), (2, 3))
    assert np.array_equal(deblur(image, jobs=1, **options), deblur(image, jobs=3, **options))


def test_a_generator_draws_fresh_noise_each_time():
    rng = np.random.default_rng(0)
    assert not np.array_equal(*(blur(photo(side=8), sigma=1, noise=1, rng=rng) for _ in range(2)))


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (np.ones((4, 4), complex), {}, "real numbers"),
        (np.ones((0, 4)), {}, "real numbers"),
        (np.ones((4, 4)), {"sigma": -1}, "sigma"),
        (np.ones((4, 4)), {"sigma": (1, 1, 1)}, "3 values"),
        (np.ones((4, 4)), {"sigma": 1, "fwhm": 1}, "cannot be combined"),
        (np.ones((4, 4)), {"pixel_size": "file"}, "no calibration"),
        (np.ones((4, 4)), {"channel_axis": 2}, "axis"),
    ],
)
def test_bad_arguments_raise_value_errors(image, options, words):
    with pytest.raises(ValueError, match=words):
        deblur(image, **options)


def test_the_public_surface():
    assert deblur_cli.__all__ == ["DeblurWarning", "blur", "deblur", "estimate_psf", "phantoms", "sweep"]
    for function in (blur, deblur, sweep):
        with pytest.raises(TypeError, match="sigmma"):
            function(np.ones((4, 4)), sigmma=1)


@pytest.mark.parametrize(
    ("function", "keywords"), [(blur, BlurOptions), (deblur, DeblurOptions), (sweep, SweepOptions)]
)
def test_the_typed_keywords_are_those_that_are_taken(function, keywords):
    named = inspect.signature(function).parameters.keys()
    assert keywords.__annotations__.keys() == keywords_of(function.__name__) - named


def test_the_estimated_psf_is_the_blur_and_restores_it():
    truth = photo(side=160)
    blurred = blur(truth, sigma=2, noise=0.5)
    psf = deblur_cli.estimate_psf(blurred, kernel="gaussian")
    offsets = np.arange(len(psf)) - len(psf) // 2
    assert (psf.sum(), np.sqrt(psf.sum(1) @ offsets**2)) == pytest.approx((1, 2), rel=0.1)
    assert psnr(deblur(blurred, psf=psf), truth) > psnr(blurred, truth) + 2


@pytest.mark.parametrize(("function", "options"), [(deblur, {"refine": True}), (sweep, {"beta": [0.2, 0.4, 0.8]})])
def test_progress_rises_to_one_in_steps(function, options):
    shares = []
    function(soft(128), sigma=1.5, progress=shares.append, jobs=1, **options)
    assert shares == sorted(shares) and shares[-1] == 1
    assert len({one for one in shares if 0 < one < 1}) >= 2
