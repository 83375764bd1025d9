"""Several exposures of one scene, merged into one picture."""

import struct
from functools import cache
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from scipy import ndimage, signal
from support import add_noise, diffuse, files_here, photo, psnr, read, report_of, write

from deblur_cli import deblur, mollify

SIDE, INNER = 128, np.s_[16:-16, 16:-16]
SHIFTS = [(0, 0), (3, -2), (-4, 1), (2, 5), (-1, -3)]
GIVEN = "--sigma 1.2 --solver linear"


def streak(length, degrees):
    line = np.zeros((21, 21))
    line[10, 10 - length // 2 : 11 + length // 2] = 1
    weights = ndimage.gaussian_filter(ndimage.rotate(line, degrees, reshape=False, order=1), 1.2)
    return weights / weights.sum()


def shots(scenes=None, noise=6):
    """The first has a Gaussian blur of 1.2 pixels. Each of the others is also streaked and moved."""
    frames = []
    for number, (scene, (down, across)) in enumerate(zip(scenes or [wide_scene()] * 5, SHIFTS, strict=True)):
        blurred = signal.fftconvolve(scene, streak(5 if number else 1, 45 * number), "same")
        frames.append(add_noise(blurred[16 - down :, 16 - across :][:SIDE, :SIDE], noise, number))
    return np.array(frames, "float32")


@cache
def wide_scene():
    return 0.1 + 0.8 * photo(side=SIDE + 32)


def gain_over_the_first(frames, **options):
    """In dB, of the merged picture over the first frame when that is restored alone. And the report."""
    options, truth = {"sigma": 1.2, "scene": "other"} | options, wide_scene()[INNER][INNER]
    result, report = deblur(frames, merge=True, full_output=True, **options)
    return psnr(result[INNER], truth) - psnr(deblur(frames[0], **options)[INNER], truth), report


def as_bytes(frames):
    return np.rint(255 * frames.clip(0, 1)).astype("uint8")


def test_the_two_sums_give_the_least_of_the_functional():
    rng, w = np.random.default_rng(0), [2 * np.pi * np.fft.fftfreq(12)]
    kernels, data, weights = rng.random((3, 12)), rng.random((3, 12)), [1.0, 0.2, 3.0]
    terms = map(mollify.exposure_terms, np.fft.fft(kernels), np.fft.fft(data), weights)
    pulled, power = map(sum, zip(*terms, strict=True))
    found = np.fft.ifft(pulled / (power + sum(weights) * mollify.penalty(w, 0.8))).real
    blurs = [np.array([np.roll(kernel, at) for at in range(12)]).T for kernel in kernels]
    mollifier = np.fft.ifft(np.exp(-((0.8 * w[0]) ** 2) / 2)[:, None] * np.fft.fft(np.eye(12), axis=0), axis=0).real
    rows = [weight**0.5 * blur for weight, blur in zip(weights, blurs, strict=True)]
    system = np.vstack([*rows, sum(weights) ** 0.5 * (np.eye(12) - mollifier)])
    assert found == pytest.approx(np.linalg.lstsq(system, np.r_[(np.sqrt(weights) * data.T).T.ravel(), [0] * 12])[0])


def test_a_burst_beats_its_sharpest_shot_and_the_report_says_what_each_gave():
    gain, report = gain_over_the_first(shots() * np.float32([1, 1.15, 0.9, 1, 1.1])[:, None, None])
    first, *others = exposures = report["exposures"]
    assert gain > 0.4  # the true kernels would give 0.8
    assert report["channels"][0]["kernel_error"] == 5
    assert first["sharpest"] and all(one["width"] > first["width"] + 0.15 for one in others)
    assert np.array([one["shift"] for one in exposures]) == pytest.approx(np.array(SHIFTS), abs=0.6)
    assert sum(one["weight"] for one in exposures) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_a_passer_by_leaves_no_ghost():
    scenes = [wide_scene().copy() for _ in SHIFTS]
    scenes[2][50:110, 60:85] = 1
    clean, passed = (deblur(shots(these), merge=True, sigma=1.2, scene="other") for these in (None, scenes))
    assert np.abs((passed - clean)[40:90, 48:66].mean()) < 0.02  # a plain mean would add over 0.1


@pytest.mark.parametrize("is_sharpest", [False, True])
@pytest.mark.slow
def test_a_frame_of_another_scene_is_left_out_and_named(is_sharpest):
    frames = shots()
    frames[3] = ndimage.gaussian_filter(photo("gravel", SIDE), 0 if is_sharpest else 3)
    gain, report = gain_over_the_first(frames)
    assert [one["used"] for one in report["exposures"]] == [True, True, True, False, True]
    assert "frame 4" in report["warnings"][0]
    assert gain > 0.3


def test_with_only_other_scenes_the_one_exposure_is_restored_alone():
    frames = np.array([shots()[0], ndimage.gaussian_filter(photo("gravel", SIDE), 4)], "float32")
    result, report = deblur(frames, merge=True, sigma=1.2, scene="other", full_output=True)
    (kept,) = (one["index"] for one in report["exposures"] if one["used"])
    assert result == pytest.approx(deblur(frames[kept], sigma=1.2, scene="other"), abs=1e-5)
    assert f"frame {2 - kept}" in report["warnings"][0]


def test_a_long_shake_along_the_grain_of_the_scene_does_not_pass_for_the_steadiest():
    planks = 0.5 + ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), (0.7, 5))
    frames = [signal.fftconvolve(planks, streak(*shake), "valid") for shake in ((19, 0), (5, 90), (19, 10))]
    _, report = deblur(add_noise(np.array(frames), 0.5), merge=True, sigma=1, scene="other", full_output=True)
    assert report["exposures"][1]["sharpest"]


def test_exposures_that_were_blurred_in_linear_light_are_merged_in_it():
    light = np.where(wide_scene() > 0.5, 0.8, 0.03)
    frames, truth = shots([light] * 5, noise=0.3).clip(0) ** (1 / 2.2), light[INNER] ** (1 / 2.2)
    result = deblur(frames, merge=True, sigma=1.2, linear_light=True, scene="other")
    alone = deblur(frames[0], sigma=1.2, linear_light=True, scene="other")
    assert psnr(result[INNER], truth[INNER]) > psnr(alone[INNER], truth[INNER]) - 0.5


@pytest.mark.slow
def test_the_papers_rule_takes_the_noise_of_one_exposure():
    _, report = gain_over_the_first(shots(), rule="morozov", morozov_factor=1, noise_std=6 / 255)
    assert report["channels"][0]["noise_std"] == pytest.approx(6 / 255 / 5**0.5, rel=0.2)
    assert report["channels"][0]["kernel_error"] == 0


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_threads():
    one, two = (deblur(shots()[:3], merge=True, sigma=1.2, jobs=jobs) for jobs in (1, 2))
    assert one == pytest.approx(two, abs=1e-5)


def sky(rng, turns=(0, 0, 180, -3)):
    stars = np.zeros((192, 192))
    stars[tuple(rng.integers(24, 168, (2, 50)))] = 10 ** rng.uniform(3.7, 4.7, 50)
    frames = [
        ndimage.rotate(ndimage.gaussian_filter(stars, 1.6 + 0.3 * number), turn, reshape=False) + 200 + 30 * number
        for number, turn in enumerate(turns)
    ]
    return rng.poisson(frames).astype("float32"), stars


@pytest.mark.slow
def test_a_sky_that_turned_keeps_its_light_and_loses_its_satellites_and_cosmic_rays():
    frames, stars = sky(np.random.default_rng(0))
    frames[0, 10:12, 10:12] += 900
    frames[1, 180:182] += 900
    result, report = deblur(frames, merge=True, scene="stars", full_output=True)
    is_empty = ndimage.distance_transform_edt(stars == 0) > 12
    (level,) = (200 + 30 * one["index"] for one in report["exposures"] if one["sharpest"])
    assert all(one["used"] for one in report["exposures"])
    assert (result - level)[~is_empty].sum() == pytest.approx(stars.sum(), rel=0.04)
    assert np.abs(result - level)[is_empty].max() < 80
    assert result[is_empty].std() < 0.75 * 200**0.5
    assert result.max() > 1.1 * frames[0].max()


@pytest.mark.slow
def test_a_mosaic_keeps_its_colours_and_the_header_of_its_sharpest_frame(cli):
    frames, _ = sky(np.random.default_rng(1), (0, 0, 0))
    colours = np.tile([[1.0, 0.6], [0.6, 0.3]], (96, 96))
    for number, frame in enumerate(frames):
        header = fits.Header({"BAYERPAT": "RGGB", "FRAME": number})
        fits.writeto(f"{(number + 1) % 3}.fits", np.float32(colours * np.roll(frame, number, 1)), header)
    cli("deblur 0.fits 1.fits 2.fits --merge -o out.fits")
    result = fits.getdata("out.fits")
    assert fits.getheader("out.fits")["FRAME"] == 0
    sites = [np.median(result[y::2, x::2]) for y, x in np.ndindex(2, 2)]
    assert sites == pytest.approx([200, 120, 120, 60], rel=0.03)


@pytest.mark.slow
def test_the_airs_warp_is_undone():
    rng, truth, places, frames = np.random.default_rng(0), wide_scene()[INNER], np.indices((SIDE, SIDE)), []
    for number in range(12):
        warp = ndimage.gaussian_filter(rng.normal(size=places.shape), (0, 16, 16))
        seen = ndimage.map_coordinates(truth, places + 1.2 * warp / warp.std(), mode="mirror")
        frames.append(add_noise(ndimage.gaussian_filter(seen, 1.4 if number else 1.2), 4, number))
    assert gain_over_the_first(np.float32(frames))[0] > 1.2


@pytest.mark.slow
def test_a_planet_under_turbulence_gets_its_tails():
    rng, disc = np.random.default_rng(0), np.hypot(*np.ogrid[-64:64, -64:64]) < 40
    truth = 8 + 200 * disc * wide_scene()[INNER]
    frames = rng.poisson([diffuse(truth, width, 5 / 6) for width in rng.uniform(1.5, 2.5, 6)]).astype("uint16")
    result, report = deblur(frames, merge=True, full_output=True)
    assert report["channels"][0]["tau"] == pytest.approx(5 / 6)
    assert psnr(result / 255, truth / 255) > max(psnr(frame / 255, truth / 255) for frame in frames) + 2


@pytest.mark.slow
def test_a_folder_gives_one_result_with_the_metadata_of_the_sharpest(cli):
    Path("burst").mkdir()
    for name, frame in zip("cab", as_bytes(shots()[:3]), strict=True):
        exif = Image.Exif()
        exif[0x0110] = f"camera {name}"
        Image.fromarray(frame).save(f"burst/{name}.png", exif=exif)
    said = cli(f"deblur burst --merge {GIVEN} --html page.html --plot look.png")
    with Image.open("burst_deblurred.png") as result:
        assert result.getexif()[0x0110] == "camera c"
    assert [one["name"] for one in report_of("burst_deblurred.png")["exposures"]] == [f"burst/{n}.png" for n in "abc"]
    assert "3 of 3 exposures" in said.out
    assert "The kernels of the exposures" in Path("page.html").read_text()


def write_ser(path, frames, order="<"):
    count, height, width = frames.shape
    header = struct.pack("<14s7i40s80x16x", b"LUCAM-RECORDER", 0, 0, 0, width, height, 16, count, b"An observer")
    Path(path).write_bytes(header + frames.astype(f"{order}u2").tobytes())


WRITERS = {
    "in.tif": lambda frames: tifffile.imwrite("in.tif", frames, imagej=True, metadata={"axes": "TYX"}),
    "in.fits": lambda frames: fits.writeto("in.fits", frames),
    "in.ser": lambda frames: write_ser("in.ser", frames),
    "big.ser": lambda frames: write_ser("big.ser", frames, ">"),
}


@cache
def from_python():
    frames = np.rint(60000 * shots()[:3].clip(0, 1)).astype("uint16")
    return frames, deblur(frames, merge=True, sigma=1.2, solver="linear", scene="other")


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.slow
def test_the_frames_of_one_file_give_what_python_does(cli, name):
    frames, wanted = from_python()
    WRITERS[name](frames)
    output = "out.fits" if name == "in.fits" else "out.tif"
    cli(f"deblur {name} --merge {GIVEN} --scene other -o {output}")
    assert read(output) == pytest.approx(wanted, abs=1)


@pytest.mark.slow
def test_a_video_gives_a_picture_beside_it(cli):
    frames = np.repeat(as_bytes(shots()[:3])[..., None], 3, -1)
    iio.imwrite("clip.avi", frames, plugin="pyav", codec="ffv1", out_pixel_format="bgr0")
    cli(f"deblur clip.avi --merge {GIVEN}")
    assert psnr(read("clip_deblurred.png")[..., 0] / 255, from_python()[1] / 60000) > 40


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ("a.png", "holds one frame"),
        ("a.png wide.png", "wide.png: it is 64 x 70 uint8, but a.png is 64 x 64"),
        ("tiny.png tinier.png", "too small"),
        ("broken.mp4", "cannot be decoded"),
        ("short.ser", "cut short"),
        ("a.png b.png --only-region --region 0,0,40,40", "Leave out --only-region"),
    ],
)
def test_what_cannot_be_merged_gets_a_clear_error(cli, inputs, words):
    sides = {"a": (64, 64), "b": (64, 64), "wide": (64, 70), "tiny": (20, 20), "tinier": (20, 20)}
    for name, (height, width) in sides.items():
        write(f"{name}.png", as_bytes(wide_scene()[:height, :width]))
    Path("broken.mp4").write_bytes(b"\0\0\0\x18ftypmp42" + bytes(100))
    write_ser("short.ser", np.ones((3, 64, 64)))
    Path("short.ser").write_bytes(Path("short.ser").read_bytes()[:-10])
    before = files_here()
    assert words in cli(f"deblur {inputs} --merge -o out.png", status=1).err
    assert files_here() == before
