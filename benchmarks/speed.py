"""Time and peak memory, file to file."""

import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from measure import HERE, Command, floor, ours, peer, race, table
from peers import gaussian_psf
from scipy import ndimage, signal
from skimage import data

SIGMA = 2
KNOWN = ("--sigma", SIGMA)


def blurred_file(rows: int, columns: int, suffix: str) -> Path:
    """A tiled, blurred photograph with fresh noise throughout: an 8-bit PNG or a 16-bit TIFF."""
    path = Path(f"{rows}x{columns}{suffix}")
    if not path.exists():
        tile = ndimage.gaussian_filter(data.camera().astype(np.float32), SIGMA, mode="wrap")
        image = np.tile(tile, (rows // 512 + 1, columns // 512 + 1))[:rows, :columns]
        image += np.random.default_rng(0).standard_normal(image.shape, np.float32)
        np.clip(image, 0, 255, out=image)
        iio.imwrite(path, np.rint(image).astype(np.uint8) if suffix == ".png" else (257 * image).astype(np.uint16))
    return path


def small_files(count: int) -> list[Path]:
    Path("small").mkdir(exist_ok=True)
    return [Path(shutil.copy(blurred_file(512, 512, ".png"), f"small/{number}.png")) for number in range(count)]


def _compared(work: dict[str, list[Path]], rounds: int) -> str:
    rows = []
    for label, paths in work.items():
        # A linear filter's time does not depend on its weight.
        linear = [peer(method, SIGMA, 0.1, *paths) for method in ("tikhonov", "wiener")]
        mine, *peers, least = race([ours(*paths, *KNOWN), *linear, floor(*paths)], rounds)
        rows.append([label, mine, *peers, least, f"{mine.seconds / min(one.seconds for one in peers):.2f}"])
    return table(["Work", "deblur-cli", "DIPlib", "scikit-image", "Floor", "Share of the faster peer's time"], rows)


def speed() -> str:
    work = {
        "16 MP PNG": [blurred_file(4096, 4096, ".png")],
        "16 MP 16-bit TIFF": [blurred_file(4096, 4096, ".tif")],
        "100 small PNGs": small_files(100),
        "One small PNG": small_files(1),
    }
    return _compared(work, rounds=3)


def told_nothing() -> str:
    """Photographs that are sharp, shaken and out of focus."""
    samples = HERE.parent / "sample_images"
    y, x = np.mgrid[-6:7, -6:7]
    disc = (np.hypot(y, x) < 5.5)[..., None] / np.sum(np.hypot(y, x) < 5.5)
    iio.imwrite("sharp.png", data.astronaut())
    iio.imwrite("defocused.jpg", ndimage.convolve(data.astronaut(), disc), quality=92)
    work = {"Sharp": "sharp.png", "Shaken": samples / "coffee_shaken.jpg", "Out of focus": "defocused.jpg"}
    costs = race([ours(path) for path in work.values()], rounds=3)
    sizes = (" x ".join(map(str, iio.improps(path).shape[1::-1])) for path in work.values())
    return table(["Photograph", "Pixels", "Cost"], zip(work, sizes, costs, strict=True))


def long_series() -> str:
    """A time series whose focus drifts, told nothing."""
    rng, scene, counts = np.random.default_rng(0), data.camera()[128:384, 128:384] * 8.0, (100, 1000)
    for count in counts:
        frames = [rng.poisson(ndimage.gaussian_filter(scene, sigma)) for sigma in np.linspace(0.7, 3, count)]
        tifffile.imwrite(f"{count}.tif", np.array(frames, np.uint16), imagej=True, metadata={"axes": "TYX"})
    costs = race([ours(f"{count}.tif") for count in counts], rounds=1)
    return table(["Frames of 256 x 256", "Cost"], zip(counts, costs, strict=True))


def growth() -> str:
    sizes = {f"{side**2 / 1e6:.0f} MP TIFF": [blurred_file(side, side, ".tif")] for side in (1000, 2000, 8000, 12650)}
    return _compared(sizes | {f"{count} small PNGs": small_files(count) for count in (10, 1000)}, rounds=3)


def options() -> str:
    """What each choice costs, against the first row."""
    large = blurred_file(4096, 4096, ".tif")
    iio.imwrite("psf.tif", gaussian_psf(SIGMA))
    commands = {
        "`--sigma 2`": ours(large, *KNOWN),
        "The kernel estimated": ours(large),
        "`--tau 0.5`": ours(large, *KNOWN, "--tau", 0.5),
        "`--jobs 1`": ours(large, *KNOWN, "--jobs", 1),
        "Prime sides, 4093 x 4099": ours(blurred_file(4093, 4099, ".tif"), *KNOWN),
        "`--psf`": ours(large, "--psf", "psf.tif"),
        "`--boundary free`": ours(large, *KNOWN, "--boundary", "free"),
        "`--max-memory 150M`": ours(large, *KNOWN, "--max-memory", "150M"),
    }
    costs = dict(zip(commands, race(list(commands.values()), 7), strict=True))
    (costs["`--refine`"],) = race([ours(large, *KNOWN, "--refine")], 1)
    plain = next(iter(costs.values())).seconds
    rows = ([label, cost, f"{cost.seconds / plain:.2f}"] for label, cost in costs.items())
    return table(["16 MP 16-bit TIFF", "Cost", "Relative time"], rows)


def large_photograph() -> str:
    """What --refine costs under a narrow and a wide kernel."""
    scene, commands = np.tile(data.astronaut().astype(np.float32) * 0.9, (6, 8, 1))[:3000, :4000], {}
    for radius in (3, 20):
        disc = np.clip(radius + 0.5 - np.hypot(*np.ogrid[-21:22, -21:22]), 0, 1).astype(np.float32)
        blurred = signal.oaconvolve(scene, disc[..., None] / disc.sum(), "same", (0, 1))
        blurred += np.random.default_rng(0).standard_normal(scene.shape, np.float32)
        tifffile.imwrite(f"disc{radius}.tif", np.rint(blurred.clip(0, 255)).astype(np.uint8))
        commands[f"`--radius {radius} --refine`"] = ours(f"disc{radius}.tif", "--radius", radius, "--refine")
    return table(["12 MP in colour", "Cost"], zip(commands, race(list(commands.values()), 1), strict=True))


def large_volumes() -> str:
    """Whether memory stays flat, and time linear, under --max-memory."""
    rng, rows = np.random.default_rng(0), []
    points = 3e4 * (rng.random((64, 256, 256)) < 1e-3)
    tile = rng.poisson(20 + ndimage.gaussian_filter(points, 1.5, mode="wrap")).astype(np.float32)
    for solver, limit, counts in (("linear", "200M", (4, 16, 32)), ("photons", "300M", (1, 4))):
        for count in counts:
            planes = (np.tile(plane, (2, 2)) for _ in range(count) for plane in tile)
            shape = (64 * count, 512, 512)
            tifffile.imwrite("stack.tif", planes, shape=shape, dtype="float32", metadata={"axes": "ZYX"})
            options = "--volume", "--sigma", 1.5, "--solver", solver, "--max-memory", limit, "--scratch-dir", "."
            (cost,), voxels = race([ours("stack.tif", *options)], 1), np.prod(shape)
            rows.append([solver, limit, f"{4 * voxels >> 20} MB", cost, f"{1e6 * cost.seconds / voxels:.2f} s"])
    return table(["Solver", "Limit", "Volume", "Cost", "For a million voxels"], rows)


def draws() -> str:
    def command(jobs: int) -> Command:
        study = "--simulate --noise 1 --replicates 200 --rule a-priori,morozov,auto --quiet"
        return ["-m", "deblur_cli", "sweep", blurred_file(256, 256, ".tif"), *KNOWN, *study.split(), "--jobs", jobs]

    return table(["Work", "`--jobs 1`", "`--jobs 2`"], [["200 draws, 3 rules", *race([command(1), command(2)], 3)]])
