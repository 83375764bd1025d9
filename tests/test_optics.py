"""PSFs with no PSF file: from the objective, against closed forms, and from the frame's spots."""

import numpy as np
import pytest
from scipy import special
from support import photo, read, report_of, soft, write

from deblur_cli import blur, deblur
from deblur_cli.image.grid import Grid
from deblur_cli.options.kernel import KernelSpec


def psf_of(shape, step, **options):
    return KernelSpec.from_options({"wavelength": 500, "pixel_size": step, **options}).build(Grid(shape, step)).weights


def middle(psf, axis):
    line = psf[tuple(slice(None) if at == axis else n // 2 for at, n in enumerate(psf.shape))]
    return line / line.max(), np.arange(len(line)) - len(line) // 2


def airy(r, na, wavelength=0.5):
    v = 2 * np.pi * na / wavelength * r + 1e-12
    return (2 * special.j1(v) / v) ** 2


def test_the_focal_plane_is_the_airy_pattern():
    line, x = middle(psf_of((200, 200), (0.04, 0.04), na=1.3), 1)
    assert line == pytest.approx(airy(0.04 * x, 1.3), abs=2e-3)


def test_the_axis_is_the_paraxial_closed_form():
    line, z = middle(psf_of((40, 32, 32), (2.0, 0.5, 0.5), na=0.15), 0)
    assert line == pytest.approx(np.sinc(0.15**2 * 2.0 * z / (2 * 0.5)) ** 2, abs=6e-3)


def test_a_widefield_psf_is_twice_as_deep_as_the_stack_with_as_much_light_in_each_plane():
    light = psf_of((10, 200, 200), (0.2, 0.08, 0.08), na=1.1, immersion_index=1.33).sum((1, 2))
    assert len(light) == 19
    assert light == pytest.approx(light[9], rel=0.1)


def test_a_closed_pinhole_multiplies_the_patterns_and_an_open_one_leaves_the_lasers():
    for pinhole, expected in ((0.1, lambda r: airy(r, 1.2) * airy(r, 1.2, 0.4)), (30, lambda r: airy(r, 1.2, 0.4))):
        line, x = middle(psf_of((99, 99), (0.03, 0.03), na=1.2, pinhole=pinhole, excitation=400), 1)
        assert line == pytest.approx(expected(0.03 * x), abs=0.02)


def test_depth_in_water_under_oil_makes_the_axis_lopsided_and_wider():
    grid = (31, 48, 48), (0.15, 0.08, 0.08)
    (matched, z), (deep, _) = (middle(psf_of(*grid, na=1.2, sample_index=1.33, depth=depth), 0) for depth in (0, 15))
    assert matched == pytest.approx(matched[::-1], abs=1e-6)
    assert abs(z[deep.argmax()]) <= 1
    assert np.abs(deep - deep[::-1]).max() > 0.1
    assert deep.sum() > 1.2 * matched.sum()


def test_coarse_voxels_get_a_note():
    def said(step):
        return " ".join(deblur(soft(), na=1.4, wavelength=520, pixel_size=step, full_output=True)[1]["notes"])

    assert "undersample" in said(0.16)
    assert "undersample" not in said(0.09)


def test_ome_metadata_gives_each_channel_its_psf_and_what_is_missing_is_named(cli):
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument ID="Instrument:0">'
        '<Objective ID="Objective:0" {} Immersion="Water"/></Instrument><Image ID="Image:0">'
        '<ObjectiveSettings ID="Objective:0"/><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="64" '
        'SizeY="64" SizeZ="1" SizeC="2" SizeT="1" PhysicalSizeX="0.08" PhysicalSizeY="0.08">'
        '<Channel ID="Channel:0" EmissionWavelength="461"/>'
        '<Channel ID="Channel:1" EmissionWavelength="0.67" EmissionWavelengthUnit="&#181;m"/>'
        "<TiffData/></Pixels></Image></OME>"
    )
    write("in.tif", np.stack([soft()] * 2), description=xml.format('LensNA="1.1"'), metadata=None)
    cli("blur in.tif --kernel microscope -o out.tif")
    expected = [blur(soft(), na=1.1, immersion_index=1.333, wavelength=nm, pixel_size=0.08) for nm in (461, 670)]
    assert read("out.tif").astype(int) == pytest.approx(np.array(expected), abs=1)
    write("bare.tif", np.stack([soft()] * 2), description=xml.format(""), metadata=None)
    assert cli("deblur bare.tif --kernel microscope", status=1).err.endswith("Give --na.\n")
    write("plain.tif", soft())
    assert "--wavelength and --pixel-size" in cli("deblur plain.tif --na 1.2", status=1).err


def tilted(y, x):
    return (1 + ((x + y) ** 2 / 2 + (x - y) ** 2) / 18) ** -3.0


def sky(count, ceiling=np.inf):
    """Stars between pixels, with galaxies among them."""
    rng, (y, x) = np.random.default_rng(0), np.indices((300, 300))
    light = sum(10 ** rng.uniform(2.5, 4.3) * tilted(y - a, x - b) for a, b in rng.uniform(15, 285, (count, 2)))
    light = light + sum(3000 * tilted((y - a) / 2.5, (x - b) / 2.5) for a, b in rng.uniform(15, 285, (count // 10, 2)))
    return np.minimum(rng.poisson(100 + light), ceiling).astype("float32")


@pytest.mark.parametrize("suffix", ["tif", "fits"])
@pytest.mark.slow
def test_the_spots_give_the_psf_and_the_saved_one_repeats_the_result(cli, suffix):
    write("in.tif", sky(50, ceiling=9000))
    cli(f"deblur in.tif --kernel spots --save-psf psf.{suffix} -o found.tif")
    cli(f"blur psf.{suffix} --sigma 0 -o copy.tif")
    psf, report = read("copy.tif"), report_of("found.tif")
    expected = tilted(*np.ogrid[tuple(slice(-(n // 2), n // 2 + 1) for n in psf.shape)])
    assert np.linalg.norm(psf - expected / expected.sum()) < 0.04 * np.linalg.norm(psf)
    assert (report["channels"][0]["kernel"], report["channels"][0]["tau"]) == ("spots", 1)
    cli(f"deblur in.tif -o told.tif {report['repeat']}")
    assert read("told.tif") == pytest.approx(read("found.tif"), abs=0.5)


@pytest.mark.slow
def test_beads_in_a_volume(cli):
    rng, scene = np.random.default_rng(0), np.zeros((48, 96, 96), "float32")
    scene[(rng.integers(14, 34, 9), *(16 + 32 * np.indices((3, 3)).reshape(2, -1)))] = 1
    write("in.tif", blur(scene, sigma=(2.5, 1.3, 1.3), volume=True, photons=3000) * 1e5 + 100)
    cli("deblur in.tif --volume --kernel spots --boundary reflect -o out.tif")
    assert report_of("out.tif")["channels"][0]["sigma"] == pytest.approx([2.5, 1.3, 1.3], rel=0.1)


@pytest.mark.parametrize("image", [lambda: sky(2), lambda: blur(photo(), sigma=2, noise=1)])
def test_too_few_spots_is_an_error(cli, image):
    write("in.tif", image())
    assert "--kernel spots needs 3" in cli("deblur in.tif --kernel spots", status=1).err


@pytest.mark.parametrize("options", ["--sigma 1.5x2", "--na 1.2 --wavelength 500/600 --pixel-size 0.08"])
def test_a_saved_psf_blurs_as_its_family_did(cli, options):
    write("in.tif", np.stack([soft(dtype="float32")] * 2), imagej=True, metadata={"axes": "CYX"})
    cli(f"blur in.tif {options} --save-psf psf.tif -o first.tif")
    cli("blur in.tif --psf psf.tif -o second.tif")
    assert read("second.tif") == pytest.approx(read("first.tif"), abs=1e-4)
