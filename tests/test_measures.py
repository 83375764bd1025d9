"""With no option, measured data keep to physics: the light, the floor, the noise, the peaks and the fit."""

from functools import cache

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal
from support import diffuse, mirrored_filter, photo, psnr, read, report_of, soft, write

from deblur_cli import blur, deblur
from deblur_cli.solvers.photons.solver import PhotonSolver

SIDE, SKY = 160, 200
Y, X = np.indices((SIDE, SIDE))
PLACES = 20 + 30 * np.indices((5, 5)).reshape(2, -1).T + np.random.default_rng(0).integers(-3, 4, (25, 2))
DISTANCE = np.min([np.hypot(Y - y, X - x) for y, x in PLACES], 0)
RADIUS = np.hypot(Y - 95, X - 65)  # from a place between the stars


def points(faintest=1e4, brightest=2e5):
    light = np.zeros((SIDE, SIDE))
    light[tuple(PLACES.T)] = np.random.default_rng(1).permutation(np.geomspace(faintest, brightest, 25))
    return light


def counted(light, dtype="float32"):
    return np.random.default_rng(2).poisson(light.clip(0)).astype(dtype)


def restored(image, **options):
    result, report = deblur(image, full_output=True, **options)
    return result, report["channels"][0]


def gain(result, image, truth):
    return psnr(1.0 * result, truth) - psnr(1.0 * image, truth)


@cache
def star_field():
    return counted(ndimage.gaussian_filter(points(), 2) + SKY)


@pytest.mark.parametrize("options", [{}, {"sigma": 2}], ids=["told nothing", "true width"])
def test_stars_get_narrower_on_a_quiet_sky_and_the_report_has_the_figures(options):
    image, empty = star_field(), DISTANCE > 10
    result, channel = restored(image, **options)
    narrowing = np.median(np.sqrt((image - SKY)[DISTANCE == 0] / (result - SKY)[DISTANCE == 0]))
    fluxes = ndimage.sum(result - SKY, ndimage.label(DISTANCE < 9)[0], range(1, 26))
    assert narrowing < 0.7
    assert np.sort(fluxes) == pytest.approx(np.geomspace(1e4, 2e5, 25), rel=0.07)
    assert result[(DISTANCE > 4) & (DISTANCE < 8)].mean() > SKY - 3
    assert result[empty].std() < 1.3 * image[empty].std()
    measured = channel["measured"]
    assert measured["fwhm_before"] == pytest.approx(2 * 2.355, rel=0.1)
    assert measured["fwhm_after"] < 0.7 * measured["fwhm_before"]
    assert measured["noise_gain"] == pytest.approx(result[empty].std() / image[empty].std(), abs=0.15)
    assert measured["light"] == pytest.approx(1, abs=0.01)


def test_the_summary_has_a_line_of_measures(cli):
    write("in.tif", star_field())
    (line,) = (one for one in cli("deblur in.tif --sigma 2").out.splitlines() if one.startswith("  measured"))
    assert all(word in line for word in ("noise", "light", "4."))


def test_the_papers_options_give_the_papers_filter_and_its_rings_are_counted():
    def paper(w2):
        psi = np.exp(-2 * w2)
        return psi / (psi**2 + np.expm1(-(0.5**2) * w2 / 2) ** 2)

    result, channel = restored(star_field(), sigma=2, beta=0.5)
    assert result == pytest.approx(mirrored_filter(star_field(), paper), abs=0.1)
    assert channel["measured"]["below_floor"] > 100


def test_a_kernel_that_is_too_wide_digs_no_moats_and_keeps_the_light():
    result, channel = restored(star_field(), sigma=2.8)
    assert ndimage.uniform_filter(result, 3).min() > SKY - 3 * SKY**0.5
    assert (result - SKY).sum() == pytest.approx(points().sum(), rel=0.02)
    assert 2.8 * channel["photons"]["kernel_scale"] == pytest.approx(2, abs=0.35)


@pytest.mark.parametrize("suffix", ["tif", "png"])
def test_a_few_photons_in_8_bits_keep_their_light(cli, suffix):
    image = write(f"in.{suffix}", counted(2 * diffuse(1.0 * (photo() > 0.75), 2) + 0.2, "uint8"))
    cli(f"deblur in.{suffix} --sigma 2 -o out.{suffix}")
    assert not np.array_equal(read(f"out.{suffix}"), image)
    assert read(f"out.{suffix}").mean() == pytest.approx(image.mean(), rel=0.01)


def test_light_that_a_named_type_loses_gets_a_warning():
    image = counted(2 * diffuse(1.0 * (photo() > 0.75), 2) + 0.2, "uint8")
    assert "rounding" in " ".join(deblur(image, sigma=2, dtype="uint8", full_output=True)[1]["warnings"])


@pytest.mark.parametrize("solver", ["", "--solver linear", "--solver edges"])
def test_a_peak_that_outgrows_its_type_is_kept_in_floats(cli, solver):
    write("in.tif", counted(ndimage.gaussian_filter(points(1e5, 1.4e6), 2) + SKY, "uint16"))
    assert "in floats" in cli(f"deblur in.tif --sigma 2 -o out.tif {solver}").err
    assert (read("out.tif").dtype, read("out.tif").max() > 65535) == (np.float32, True)
    assert np.array_equal(restored(read("in.tif"), sigma=2, solver=solver[9:] or None)[0], read("out.tif"))


def test_a_format_with_no_floats_gets_gentler_peaks_and_none_is_cut_off(cli):
    image = write("in.png", counted(ndimage.gaussian_filter(points(1e5, 1.4e6), 2) + SKY, "uint16"))
    cli("deblur in.png --sigma 2 -o out.png")
    assert np.median(read("out.png")[DISTANCE == 0] / image[DISTANCE == 0]) > 1.5
    assert read("out.png").mean() == pytest.approx(image.mean(), rel=0.002)


def test_counts_in_floats_keep_their_values_in_an_integer_type_or_are_refused(cli):
    image = write("in.tif", counted(1000 * ndimage.gaussian_filter(1 - photo(side=64), 1.5) + 500))
    cli("deblur in.tif --sigma 1.5 --dtype uint16 -o out.tif")
    assert read("out.tif").mean() == pytest.approx(image.mean(), rel=0.001)
    assert "--data-range" in cli("deblur in.tif --sigma 1.5 --dtype uint8 -o narrow.tif", status=1).err


@pytest.mark.slow
def test_a_stack_that_records_its_optics_is_one_volume_and_its_beads_get_narrower(cli):
    beads = ndimage.gaussian_filter(np.pad(1.0 * (np.random.default_rng(0).random((10, 54, 54)) < 6e-4), 5), 0.6)
    light = blur(beads, volume=True, na=1.3, wavelength=520, pixel_size=(0.2, 0.07, 0.07))
    image = counted(2000 * light / light.max() + 20, "uint16")
    voxel = {"PhysicalSizeX": 0.07, "PhysicalSizeY": 0.07, "PhysicalSizeZ": 0.2}
    description = tifffile.OmeXml()
    description.addimage("uint16", image.shape, (20, 1, 1, 64, 64, 1), axes="ZYX", EmissionWavelength=520, **voxel)
    objective = '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.3"/></Instrument><Image'
    xml = description.tostring().replace("<Image", objective).replace("<Channel", '<Channel EmissionWavelength="520"')
    write("in.ome.tif", image, description=xml, metadata=None)
    cli("deblur in.ome.tif -o out.tif")
    (channel,) = report_of("out.tif")["channels"]
    assert (channel["kernel"], channel["solver"], channel["decision"]["doubtful"]) == ("microscope", "photons", False)
    assert read("out.tif").max() > 3 * image.max()
    cli("deblur in.ome.tif --no-volume --sigma 0.1 -o planes.tif")
    assert len(report_of("planes.tif")["channels"][0]["sigma"]) == 2


@pytest.fixture
def mended(monkeypatch):
    """What becomes of a result that the solver is made to give."""

    def call(image, solved, scene="stars"):
        monkeypatch.setattr(
            PhotonSolver, "solve", lambda self, seen: self.store(seen, seen.channel.planes[0], solved.astype("float32"))
        )
        return restored(image, sigma=2, scene=scene, target_fwhm=0)[0]

    return call


def sharpened(light, sigma):
    """What narrowing its points to this width adds to a frame."""
    return ndimage.gaussian_filter(light, sigma) - ndimage.gaussian_filter(light, 2)


def test_a_result_with_more_noise_is_made_gentler(mended):
    image, empty = star_field(), DISTANCE > 10
    result = mended(
        image, image + sharpened(points(), 1) + 2 * (image - ndimage.gaussian_filter(image, 1)) * empty, "fluorescence"
    )
    assert not np.array_equal(result, image)
    assert result[empty].std() < 1.4 * image[empty].std()


def test_a_result_with_more_light_is_scaled(mended):
    image = star_field()
    result = mended(image, image + sharpened(points(), 1) + 0.04 * ndimage.gaussian_filter(points(), 1))
    assert (result - SKY).sum() == pytest.approx((image - SKY).sum(), rel=0.01)


def test_moats_are_filled_with_the_light_of_their_stars(mended):
    image, ring = star_field(), (DISTANCE > 6) & (DISTANCE < 8)
    moved = 100.0 * (DISTANCE < 1) * ring.sum() / 25 - 100.0 * ring
    result = mended(image, image + sharpened(points(), 1.2) + moved / 2)
    assert result[ring].mean() > SKY - 1.5 * SKY**0.5
    assert (result - SKY).sum() == pytest.approx((image - SKY).sum(), rel=0.01)


def test_faint_stars_among_bright_ones_gain_no_light_from_the_floor():
    seeing = (1 + np.sum(np.mgrid[-18:19, -18:19] ** 2, 0) / 24) ** -3
    light = np.where(points() > 1e5, points(), 500.0 * (points() > 0))
    image = counted(signal.fftconvolve(light, seeing / seeing.sum(), "same") + 50)
    added = (restored(image, psf=seeing)[0] - image)[ndimage.maximum_filter(light == 500, 15)]
    assert abs(added.sum()) < 0.1 * light[light == 500].sum()


@pytest.mark.slow
def test_a_small_stack_on_a_dark_ground_gets_no_rings():
    ball = 3000.0 * (np.sum(np.mgrid[-5:5, -12:12, -12:12] ** 2, 0) < 16)
    result, _ = restored(counted(ndimage.gaussian_filter(ball, 1.2) + 20), sigma=1.2, volume=True)
    assert result.min() > 0


@pytest.mark.slow
def test_cosmic_rays_and_knots_do_not_give_the_psf():
    rng, rays, knots = np.random.default_rng(3), np.zeros((SIDE, SIDE)), np.zeros((SIDE, SIDE))
    rays[tuple(rng.integers(5, 155, (2, 60)))] = rng.uniform(3e3, 2e4, 60)
    knots[tuple((PLACES[[0, 2, 6, 8, 11, 13, 15, 17]] + 15).T)] = 4e5
    light = sum(ndimage.gaussian_filter(one, sigma) for one, sigma in ((points(), 2), (rays, 0.4), (knots, 3.5)))
    assert restored(counted(light + SKY), kernel="spots")[1]["spot_fwhm"] == pytest.approx([4.71] * 2, rel=0.1)


@pytest.mark.parametrize("is_told", [False, True])
@pytest.mark.slow
def test_a_tracked_comet_is_left_whole_among_its_trailed_stars(is_told):
    trail = ndimage.gaussian_filter(np.pad(np.ones((1, 13)) / 13, ((12, 12), (6, 6))), 1.2)
    head = ndimage.gaussian_filter(3e4 / (1 + RADIUS / 1.5) ** 3 + 8e4 * (RADIUS == 0), 1.2)
    image = counted(signal.fftconvolve(points(), trail, "same") + head + SKY)
    result, _ = restored(image, **{"psf": trail} if is_told else {"kernel": "spots"})
    assert np.std((result - image)[RADIUS < 8]) < 0.02 * head.max()


@pytest.mark.slow
def test_a_planet_with_a_halo_gains_and_gets_no_rings():
    distance = np.hypot(Y - 80, X - 80)
    truth = 25000 * np.maximum(1 - (distance / 45) ** 2, 0) ** 0.25 * (1 + 0.2 * np.sin(Y / 4)) + 300
    image = counted(0.5 * ndimage.gaussian_filter(truth, 1.5) + 0.5 * ndimage.gaussian_filter(truth, 4))
    result, _ = restored(image)
    assert gain(result, image, truth) > 3
    assert result[distance > 46].min() > 300 - 5 * 300**0.5


@pytest.mark.parametrize("options", [{"sigma": 1.5}, {"sigma": 1.5, "refine": True}])
@pytest.mark.slow
def test_glints_far_over_white_do_not_make_a_photograph_a_sky(options):
    truth = photo("astronaut", SIDE) ** 2.2
    truth[tuple(PLACES[::3].T)] = 3000
    image = np.random.default_rng(0).normal(ndimage.gaussian_filter(truth, (1.5, 1.5, 0)), 0.002).astype("float32")
    result, channel = restored(image, channel_axis=-1, **options)
    around = ndimage.distance_transform_edt(truth[..., 0] < 2) > 7
    assert channel["scene"] == "photograph"
    assert gain(result[around], image[around], truth[around]) > 1


@pytest.mark.slow
def test_noise_that_was_filtered_is_not_amplified():
    truth = 20 + 400 * (np.hypot(Y - 80, X - 80) < 12) + 800 * (RADIUS < 3)
    image = ndimage.gaussian_filter(counted(ndimage.gaussian_filter(1.0 * truth, 1.5)), 1.5)
    result, _ = restored(image, sigma=1.5 * 2**0.5)
    assert result[:50].std() < 1.5 * image[:50].std()
    assert gain(result, image, truth) > 1


@pytest.mark.parametrize("options", [{}, {"refine": True}])
@pytest.mark.slow
def test_a_lattice_gains_with_its_true_width(options):
    truth = np.zeros((SIDE, SIDE))
    truth[3::9, 3::9], truth[7::9, 7::9] = 5e4, 2.5e4
    truth = ndimage.gaussian_filter(truth, 1) + 750
    image = counted(ndimage.gaussian_filter(truth, 1.6))
    assert gain(restored(image, sigma=1.6, **options)[0], image, truth) > 2


@pytest.mark.slow
def test_sharp_bands_beside_soft_ones_do_not_lose():
    truth = 3000 + 1e4 * ndimage.gaussian_filter(1.0 * ((Y + 5 * (X // 32)) % 31 < 2) * (X % 32 > 9), 0.5)
    light = np.where(X // 32 % 2, truth, ndimage.gaussian_filter(truth, 2.5))
    image = np.random.default_rng(0).normal(light, 60).astype("uint16")
    assert gain(restored(image, sigma=2.5)[0], image, truth) >= 0


def test_the_black_fill_around_a_sector_stays_black():
    sector = (np.hypot(Y + 20, X - 80) < 165) & (np.abs(np.arctan2(X - 80, Y + 20)) < 0.5)
    light = 60 + 150 * ndimage.gaussian_filter(photo("gravel", SIDE), 1.5)
    image = np.rint(np.random.default_rng(0).normal(light, 1) * sector).astype("uint8")
    result, _ = restored(image, sigma=1.5)
    assert (result[~sector].max(), result.max() < 230, np.array_equal(result, image)) == (0, True, False)


@pytest.mark.slow
def test_a_slide_whose_blue_is_softer_gains_in_blue_and_no_colour_loses():
    truth = 4000 * photo("immunohistochemistry", 256)
    light = np.stack([ndimage.gaussian_filter(truth[..., at], sigma) for at, sigma in enumerate((0.8, 0.8, 2.2))], -1)
    image = np.random.default_rng(0).normal(light, 8).astype("uint16")
    result, _ = restored(image, channel_axis=-1)
    gains = [gain(result[..., at], image[..., at], truth[..., at]) for at in range(3)]
    assert gains[2] > 1 and min(gains) >= 0


def test_a_stated_background_alone_asks_for_the_photon_solver():
    _, channel = restored(1000 * soft(dtype="float32"), sigma=1.5, background=20)
    assert channel["photons"]["background"] == 20


def test_a_result_that_is_too_harsh_keeps_a_share_that_scores_better(monkeypatch):
    cells = ndimage.grey_dilation(points(400, 1000), footprint=np.hypot(*np.mgrid[-8:9, -8:9]) < 8.5) + 20
    image = counted(ndimage.gaussian_filter(cells, 2))
    grainy = (cells * (1 + 0.3 * np.random.default_rng(0).standard_normal(cells.shape))).astype("float32")
    monkeypatch.setattr(PhotonSolver, "solve", lambda self, seen: self.store(seen, seen.channel.planes[0], grainy))
    result, report = deblur(image, sigma=2, full_output=True)
    assert gain(result, image, cells) > gain(grainy, image, cells) + 1
    assert report["channels"][0]["decision"]["reason"] == "likely_gain"
    assert "% of the change was kept" in report["notes"][0]


def test_a_hazy_stack_is_a_dark_scene():
    light = 6e4 * (np.random.default_rng(0).random((16, 48, 48)) < 0.002)
    haze = 500 * np.linspace(0, 1, 48) ** 2
    stack = ndimage.gaussian_filter(light, (2, 1.5, 1.5)) + haze + 100
    stack = (stack + np.random.default_rng(1).normal(0, 20, stack.shape)).astype("float32")
    assert restored(stack, sigma=(2, 1.5, 1.5), iterations=3, refine=True, volume=True)[1]["scene"] == "fluorescence"


def test_an_estimate_leaves_the_fine_texture_of_filtered_data():
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 30, (SIDE, SIDE)), 1)
    cells = ndimage.grey_dilation(points(400, 1000), footprint=np.hypot(*np.mgrid[-5:6, -5:6]) < 5.5)
    image = (ndimage.gaussian_filter(cells, 2) + 100 + texture).astype("float32")
    result, channel = restored(image, kernel="heat", scene="fluorescence")
    assert channel["solver"] == "photons", channel["decision"]
    assert np.corrcoef(result[DISTANCE > 12], image[DISTANCE > 12])[0, 1] > 0.8
