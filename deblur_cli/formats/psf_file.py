"""Writing the kernels that were used, as `--psf` reads them."""

import io
from collections.abc import Mapping, Sequence

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.kernels.varying import PsfField, is_field


def psf_bytes(psfs: Sequence[np.ndarray], kind: str | None, voxel: Mapping[str, float]) -> bytes:
    """The file for a PSF of odd sides, or a field of them, for each channel. `voxel` is in micrometres, or empty."""
    if count := max(len(psf) * is_field(psf.shape) for psf in psfs):
        psfs = [_with_nodes(psf, count) for psf in psfs]
    psfs = [np.array(psf, ndmin=max(other.ndim for other in psfs)) for psf in psfs]  # a plane beside volumes
    shape = np.max([psf.shape for psf in psfs], 0)
    padded = np.array(
        [np.pad(psf, [((n - m) // 2,) * 2 for n, m in zip(shape, psf.shape, strict=True)]) for psf in psfs], np.float32
    )
    file = io.BytesIO()
    if kind == "tiff":
        import tifffile

        tags: dict[str, object] = {"axes": "TZCYX"[-padded.ndim :]}
        if is_calibrated := voxel.keys() >= {"X", "Y"}:
            tags |= {"unit": "um"} | ({"spacing": voxel["Z"]} if "Z" in voxel else {})
        resolution = (1 / voxel["X"], 1 / voxel["Y"]) if is_calibrated else None
        tifffile.imwrite(file, np.moveaxis(padded, 0, -3), imagej=True, metadata=tags, resolution=resolution)
    elif len(psfs) > 1 or (kind == "png" and padded.ndim > 3):
        raise DeblurError("only a TIFF can hold PSFs for several channels, and a PNG just one plane. Name a .tif file.")
    elif kind == "fits":
        from astropy.io import fits

        fits.writeto(file, padded[0])
    else:
        import imagecodecs

        file.write(imagecodecs.png_encode(np.rint(65535 * padded[0].clip(0) / padded.max()).astype(np.uint16)))
    return file.getvalue()


def _with_nodes(psf: np.ndarray, count: int) -> np.ndarray:
    if is_field(psf.shape):
        return PsfField(psf).part([slice(0, count)] * 2, [count] * 2, count).nodes
    return np.broadcast_to(psf, (count, count, *psf.shape))
