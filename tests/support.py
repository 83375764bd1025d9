"""Test pictures, and statements of the method that owe nothing to the package."""

import json
import struct
import sys
import zlib
from functools import cache
from pathlib import Path

import imagecodecs
import jsonschema
import numpy as np
import tifffile
from scipy import fft, ndimage
from skimage import data

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "sample_images"
COMMAND = [sys.executable, "-m", "deblur_cli"]
SCHEMA = jsonschema.Draft202012Validator(json.loads((ROOT / "docs/report.schema.json").read_text()))


def parse_report(text):
    """Strict JSON that fits the published schema."""

    def refuse(token):
        raise AssertionError(f"the report holds {token}")

    report = json.loads(text, parse_constant=refuse)
    SCHEMA.validate(report)
    return report


def report_of(output):
    return parse_report(Path(f"{output}.json").read_text())


def read(path):
    raw = Path(path).read_bytes()
    if raw.startswith(b"SIMPLE"):
        from astropy.io import fits

        return fits.getdata(path, memmap=False)
    if raw.startswith(b"\xff\xd8"):
        return imagecodecs.jpeg8_decode(raw)
    return imagecodecs.png_decode(raw) if raw.startswith(b"\x89PNG") else tifffile.imread(path)


def write(path, pixels, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if str(path).endswith(".png"):
        Path(path).write_bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    else:
        tifffile.imwrite(path, pixels, **{"photometric": "minisblack", **options})
    return pixels


def files_here():
    return sorted(path.as_posix() for path in Path().rglob("*") if path.is_file())


def chunk(kind, body=b""):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def with_chunks(png, *chunks):
    """The PNG with more chunks after its header."""
    return png[:33] + b"".join(chunks) + png[33:]


def random_pixels(shape, dtype="uint8", seed=0):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "f":
        return rng.random(shape).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


@cache
def _photo(name):
    return getattr(data, name)() / 255


def photo(name="camera", side=200):
    """The middle of a sharp photograph, in [0, 1]."""
    image = _photo(name)
    top, left = ((n - side) // 2 for n in image.shape[:2])
    return image[top : top + side, left : left + side].copy()


def soft(side=64, dtype="uint8"):
    """A blurred, slightly noisy picture that keeps clear of black and white. It has no dark ground."""
    blurred = 0.1 + 0.8 * add_noise(ndimage.gaussian_filter(1 - photo(side=side), 1.5), 1)
    return (
        blurred.astype(dtype) if np.dtype(dtype).kind == "f" else np.rint(blurred * np.iinfo(dtype).max).astype(dtype)
    )


def mirrored_frequency2(shape):
    return sum(np.meshgrid(*[(np.pi * np.arange(n) / n) ** 2 for n in shape], indexing="ij", sparse=True))


def mirrored_filter(image, gain_of):
    return fft.idctn(gain_of(mirrored_frequency2(image.shape)) * fft.dctn(image))


def diffuse(image, sigma, tau=1):
    if image.shape[-1] == 3:
        return np.stack([diffuse(image[..., i], sigma, tau) for i in range(3)], -1)
    return mirrored_filter(image, lambda w2: np.exp(-((sigma**2 * w2 / 2) ** tau)))


def crop(image):
    """Cut after blurring, so that light has entered from outside the frame."""
    return image[16:-16, 16:-16]


def add_noise(image, levels, seed=0):
    return image + levels / 255 * np.random.default_rng(seed).standard_normal(image.shape)


def psnr(image, truth):
    return -10 * np.log10(np.mean((image - truth) ** 2) + 1e-30)


def best_mirrored_psnr(blurred, truth, sigma, tau=1):
    """Of the paper's filter, at the beta that knowing the truth would pick."""

    def restored(beta):
        def gain(w2):
            psi = np.exp(-((sigma**2 * w2 / 2) ** tau))
            return psi / (psi**2 + np.expm1(-(beta**2) * w2 / 2) ** 2)

        return mirrored_filter(blurred, gain)

    return max(psnr(restored(beta), truth) for beta in np.geomspace(0.02, 2.5, 24))


def jpeg_history(image):
    eight = np.rint(np.clip(add_noise(image, 2), 0, 1) * 255).astype("uint8")
    return imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(eight, level=80)) / 255


# What happens to real images and not in the model: the true sigma, the stated one, and the damage.
OFF_MODEL = {
    "width overstated": (2, 2.4, lambda g: add_noise(g, 0.5)),
    "correlated noise": (2, 2, lambda g: g + ndimage.gaussian_filter(add_noise(0 * g, 6), 0.8)),
    "jpeg history": (2, 2, jpeg_history),
    "photon noise": (2, 2, lambda g: np.random.default_rng(0).poisson(np.maximum(g, 0) * 400) / 400),
}
