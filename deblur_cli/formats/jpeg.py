"""Writing JPEG, with full colour resolution. The pixels stay as they are stored, and EXIF says how they are turned."""

from typing import IO, Any

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.formats import captions
from deblur_cli.formats.ifd import ORIENTATION, SHORT, Tag, exif_orientation, pack_exif, read_exif
from deblur_cli.formats.image_file import MICROMETRES, ImageFile
from deblur_cli.formats.table import JPEG_QUALITY
from deblur_cli.image.workspace import Workspace

_LONGEST_SIDE = 65500  # pixels: libjpeg's limit
_LONGEST_BLOCK = 65500  # bytes of metadata that one segment holds


def check_fits(content: ImageFile) -> None:
    first = content.main_series[0]
    sides = dict(zip(first.layout.axes, first.shape, strict=True))
    if len(content.main_series) > 1 or sides.keys() - set("YXS"):
        raise DeblurError("a JPEG holds one picture, and this file has several. Use --format tiff.")
    if (first.colour, sides.get("S", 1)) not in (("grey", 1), ("rgb", 3)):
        raise DeblurError("a JPEG holds plain grey or RGB, with no transparency. Use --format png or tiff.")
    if max(first.shape) > _LONGEST_SIDE:
        raise DeblurError(f"a JPEG's sides are at most {_LONGEST_SIDE} pixels. Use --format png or tiff.")


def write_jpeg(file: IO[bytes], content: ImageFile, name: str, workspace: Workspace) -> None:
    """Write a JPEG, and note what it cannot hold."""
    import PIL.Image

    series, quality = content.main_series[0], content.quality or JPEG_QUALITY
    pixels, axes = series.read(workspace), series.layout.axes
    pixels = pixels.transpose([axes.index(letter) for letter in "YXS" if letter in axes])
    picture = PIL.Image.fromarray(np.ascontiguousarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels))
    content.changes.converted.append(f"to lossy JPEG of quality {quality}")
    content.changes.dropped += content.metadata.native_only
    if len(content.series) > 1:
        content.changes.dropped.append("the preview pages")
    if series.layout.data_range != np.iinfo(np.uint8).max:
        content.changes.dropped.append("the data range")
    picture.save(file, "JPEG", quality=quality, subsampling=0, **_blocks(content))


def _blocks(content: ImageFile) -> dict[str, Any]:
    """The metadata as Pillow's arguments for a JPEG."""
    metadata, dropped = content.metadata, content.changes.dropped
    exif = metadata.exif or b""
    if metadata.orientation != exif_orientation(exif):
        dialect, tags = read_exif(exif)
        turn = Tag(ORIENTATION, SHORT, metadata.orientation.to_bytes(2, "little" if dialect.order == "<" else "big"))
        exif = pack_exif(dialect.order, [*(tag for tag in tags if tag.code != ORIENTATION), turn])
    blocks: dict[str, Any] = {"icc_profile": metadata.icc}
    comment = metadata.text.get("Comment", "").encode(errors="surrogateescape")
    for key, block in (("exif", exif and b"Exif\0\0" + exif), ("xmp", metadata.xmp or b""), ("comment", comment)):
        if len(block) > _LONGEST_BLOCK:
            dropped.append(f"the {key.upper()} block, which is too long for a JPEG")
        elif block:
            blocks[key] = block
    if metadata.iptc and len(metadata.iptc) > _LONGEST_BLOCK:
        dropped.append("the IPTC record, which is too long for a JPEG")
    elif metadata.iptc:
        blocks["extra"] = captions.as_jpeg_segment(metadata.iptc)
    dropped += [f"the text {key}" for key in metadata.text if key != "Comment"]
    if resolution := metadata.resolution:
        factor = MICROMETRES["inch"] / MICROMETRES[resolution.unit] if resolution.unit else 0
        if all(1 <= factor * n < 1 << 16 for n in resolution[:2]):
            blocks["dpi"] = factor * resolution.x, factor * resolution.y
        elif resolution.unit or resolution.x != resolution.y:
            dropped.append("the resolution")
    return blocks
