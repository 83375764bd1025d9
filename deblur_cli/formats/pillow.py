"""Reading JPEG, BMP, WebP and GIF through imageio."""

import warnings
from typing import IO, Any

import imageio.v3 as iio
import numpy as np
import PIL.Image

from deblur_cli.errors import DeblurError
from deblur_cli.formats import captions
from deblur_cli.formats.captions import without_pointers
from deblur_cli.formats.ifd import exif_orientation, read_exif, without_thumbnail
from deblur_cli.formats.image_file import Changes, ImageFile, Metadata, Resolution, Series, colour_layout, in_workspace
from deblur_cli.image.workspace import Workspace

PIL.Image.MAX_IMAGE_PIXELS = None  # --max-decoded-size is the one limit
warnings.filterwarnings("ignore", module=r"PIL\.")  # remarks on EXIF blocks that are only copied
_GREY_FILL = 128  # what the decoder gives for rows that are missing
_START_OF_SCAN = b"\xff\xda"
_END_OF_IMAGE = b"\xff\xd9"
_FURTHER_PICTURES = "the further pictures of this multi-picture JPEG"


def read_with_pillow(file: IO[bytes]) -> ImageFile:
    """A JPEG, or another picture of 8 bits that Pillow decodes."""
    try:
        header = PIL.Image.open(file)
    except PIL.UnidentifiedImageError:
        raise ValueError("its header cannot be read, or it has more than 8 bits a sample") from None
    kind = "jpeg" if header.format == "MPO" else str(header.format).lower()
    if kind != "jpeg" and getattr(header, "n_frames", 1) > 1:
        raise DeblurError("it is an animation, whose frames would be lost. Save the frames as a TIFF stack.")
    mode = ("L" if header.mode in ("1", "L", "LA") else "RGB") + ("A" if header.has_transparency_data else "")
    if header.mode.startswith(("I", "F")):
        raise DeblurError(f"its {header.mode} samples would be cut to 8 bits here. Save it as PNG or TIFF.")
    changes = Changes()
    metadata = metadata_of(header.info | _comments(header), changes)
    if header.format == "MPO":
        metadata.native_only.append(_FURTHER_PICTURES)
    if mode != header.mode:
        changes.converted.append(f"{({'P': 'palette', '1': '1-bit'}).get(header.mode, header.mode)} to {mode}")
    if header.mode == "CMYK" and metadata.icc:
        metadata.icc = None
        changes.dropped.append("the ICC profile, which describes CMYK")
    shape = (header.height, header.width, len(mode))[: 2 if mode == "L" else 3]

    def read(workspace: Workspace) -> np.ndarray:
        file.seek(0)
        pixels = iio.imread(data := file.read(), plugin="pillow", index=0, mode=mode).reshape(shape)
        if kind == "jpeg" and (pixels[-1, -1] == _GREY_FILL).all() and _ends_early(data, pixels, mode):
            raise ValueError("its data end before the picture does")
        return in_workspace(pixels, workspace)

    layout, colour = colour_layout(len(mode), 255.0)
    calibration = metadata.resolution.calibration() if metadata.resolution else None
    series = Series(shape, np.dtype(np.uint8), layout, colour, read, 14 * header.width * header.height, calibration)
    return ImageFile(kind, [series], metadata, changes)


def _ends_early(data: bytes, pixels: np.ndarray, mode: str) -> bool:
    """Whether the decoder filled in the end with grey: it then reads more data if it is given some."""
    at = 2
    while data[at : at + 2] != _START_OF_SCAN and data[at : at + 1] == b"\xff":
        at += 2 + int.from_bytes(data[at + 2 : at + 4])
    longer = data[: data.find(_END_OF_IMAGE, at)] + bytes(range(1, 255)) + _END_OF_IMAGE
    return not np.array_equal(iio.imread(longer, plugin="pillow", index=0, mode=mode), pixels)


def _comments(header: Any) -> dict[str, str]:
    """All of a JPEG's comments as one text."""
    found = [
        block.rstrip(b"\0").decode(errors="surrogateescape")
        for name, block in getattr(header, "applist", ())
        if name == "COM"
    ]
    return {"comment": "\n".join(found)} if found else {}


def metadata_of(info: dict[Any, Any], changes: Changes) -> Metadata:
    """The blocks in Pillow's `info`, less what shows or points to the old pixels."""
    metadata = Metadata(icc=info.get("icc_profile"), xmp=without_pointers(info.get("xmp"), changes))
    if exif := info.get("exif", b"").removeprefix(b"Exif\0\0"):
        metadata.exif, metadata.orientation = without_thumbnail(exif), exif_orientation(exif)
        if metadata.exif != exif:
            changes.dropped.append("the EXIF thumbnail, which shows the old pixels")
    # Pillow makes up 72 dpi for a JPEG whose EXIF block states none.
    is_made_up = exif and info.get("jfif_unit") not in (1, 2) and not {282, 296} <= {t.code for t in read_exif(exif)[1]}
    if (dpi := info.get("dpi")) and not is_made_up and float(dpi[0]) > 0 and float(dpi[1]) > 0:
        metadata.resolution = Resolution(float(dpi[0]), float(dpi[1]), "inch")
    if comment := info.get("comment"):
        metadata.text["Comment"] = comment.decode(errors="replace") if isinstance(comment, bytes) else comment
    resources = info.get("photoshop", {})
    metadata.iptc = resources.get(captions.PHOTOSHOP_RESOURCE)
    if resources.keys() - {captions.PHOTOSHOP_RESOURCE, captions.PHOTOSHOP_DIGEST}:
        metadata.native_only.append("Photoshop's own settings")
    if "mp" in info:
        metadata.native_only.append(_FURTHER_PICTURES)
    return metadata
