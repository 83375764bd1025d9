"""A plugin for pydicom that decodes through imagecodecs what Pillow cannot: JPEG-LS, and JPEG of over 8 bits."""

from typing import Any

import imagecodecs
from pydicom import uid
from pydicom.pixels import get_decoder

_DECODERS: dict[str, Any] = {
    uid.JPEGExtended12Bit: imagecodecs.jpeg8_decode,
    uid.JPEGLossless: imagecodecs.jpegsof3_decode,
    uid.JPEGLosslessSV1: imagecodecs.jpegsof3_decode,
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, imagecodecs.jpegls_decode),
    **dict.fromkeys(
        (uid.JPEG2000Lossless, uid.JPEG2000, uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K),
        imagecodecs.jpeg2k_decode,
    ),
}
DECODER_DEPENDENCIES = dict.fromkeys(_DECODERS, ("imagecodecs",))


def is_available(syntax: str) -> bool:
    return syntax in _DECODERS


def decode_frame(packed: bytes, runner: Any) -> bytearray:
    decode, colours = _DECODERS[runner.transfer_syntax], runner.photometric_interpretation
    if decode is imagecodecs.jpeg8_decode and runner.samples_per_pixel == 3:
        # The codec turns the colours to RGB, since pydicom can do that in 8 bits only.
        pixels = decode(packed, colorspace="RGB" if colours == "RGB" else "YCbCr", outcolorspace="RGB")
        runner.set_option("photometric_interpretation", "RGB")
    else:
        pixels = decode(packed)
    runner.set_option("bits_allocated", 8 * pixels.itemsize)
    runner.set_option("planar_configuration", 0)
    return bytearray(pixels.tobytes())


def register() -> None:
    for syntax in _DECODERS:
        if "imagecodecs" not in (decoder := get_decoder(syntax)).available_plugins:
            decoder.add_plugin("imagecodecs", (__name__, "decode_frame"))
