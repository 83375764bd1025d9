"""Videos, as the frames that `--merge` takes: SER, which planetary cameras write, and what FFmpeg decodes."""

import struct
from collections.abc import Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.formats.image_file import Changes, ImageFile, Metadata, Series
from deblur_cli.formats.streams import stored
from deblur_cli.formats.table import FRAMES
from deblur_cli.image.image import Layout

# Its mark, the camera, the colours, the order of bytes, width, height, bits and frames. Then three names and two times.
_SER = struct.Struct("<14s7i40s40s40s16x")
_SER_MARK = b"LUCAM-RECORDER"
_BAYER, _RGB, _BGR = range(8, 20), 100, 101
_AUTHOR, _SOURCE, _TELESCOPE = "Author", "Source", "Telescope"


def read_video(path: Path, limit: int, scratch: Path | None, files: ExitStack) -> ImageFile:
    """The video, whose frames are mapped from a file until `files` closes."""
    with path.open("rb") as file:
        header = file.read(_SER.size)
    if header.startswith(_SER_MARK):
        return _read_ser(path, header)
    if not find_spec("av"):
        raise DeblurError("a video needs the extra video. In this project's folder, run: pip install '.[video]'")
    shapes: set[tuple[int, ...]] = set()
    plain = files.enter_context(stored(_decoded(path, shapes), limit, scratch))
    if len(shapes) != 1:
        raise DeblurError("it holds no frames, or frames of several sizes. Export it again from its source.")
    frames = np.memmap(plain, np.uint8, "r").reshape(-1, *shapes.pop())
    return _holding(frames, 255, Metadata(is_lossy=True, native_only=["the video's own tags and sound"]))


def _decoded(path: Path, shapes: set[tuple[int, ...]]) -> Iterator[bytes]:
    import av
    import imageio.v3 as iio

    try:
        with path.open("rb") as file:  # by name, a playlist could lead FFmpeg to other files
            for frame in iio.imiter(file, plugin="pyav", format="rgb24"):
                shapes.add(frame.shape)
                yield frame.tobytes()
    except (av.FFmpegError, OSError, IndexError) as error:
        raise DeblurError(
            "this video cannot be decoded. Export it again, or save its frames as a TIFF stack."
        ) from error


def _read_ser(path: Path, header: bytes) -> ImageFile:
    _, _, colours, _, width, height, bits, count, *names = _SER.unpack(header.ljust(_SER.size, b"\0"))
    shape, size = (count, height, width, *[3] * (colours in (_RGB, _BGR))), 1 + (bits > 8)
    if min(shape) < 1 or not 0 < bits <= 16 or path.stat().st_size < _SER.size + size * np.prod(shape, dtype=float):
        raise DeblurError("this SER file is cut short, or its header is broken. Copy it again from the camera.")
    # Programs read the header's order of bytes in opposite ways. In the wrong order, a picture is far rougher.
    both = (np.memmap(path, f"{order}u{size}", "r", _SER.size, shape) for order in "<>")
    frames = min(both, key=lambda frames: np.abs(np.diff(frames[0].astype(float), axis=1)).mean())
    texts = (name.rstrip(b"\0 ").decode("latin-1") for name in names)
    metadata = Metadata(
        text={key: text for key, text in zip((_AUTHOR, _SOURCE, _TELESCOPE), texts, strict=True) if text}
    )
    return _holding(frames[..., ::-1] if colours == _BGR else frames, 256**size - 1, metadata, colours in _BAYER)


def _holding(frames: np.ndarray, white: float, metadata: Metadata, is_mosaic: bool = False) -> ImageFile:
    layout = Layout("TYXS", white, colours=3) if frames.ndim == 4 else Layout("TYX", white)
    colour, dtype = "rgb" if frames.ndim == 4 else "grey", frames.dtype.newbyteorder("=")
    series = Series(frames.shape, dtype, layout, colour, lambda _: frames, is_mosaic=is_mosaic)
    return ImageFile(FRAMES, [series], metadata, Changes())
