"""Small valid files as instruments write them, from the formats' layouts or by other libraries.

Each maker takes pixels as they are displayed: time, channel, depth, rows, columns, and perhaps red, green and blue.
`recorded` is the count of planes that were written before the acquisition stopped.
"""

import struct
from pathlib import Path

import h5py
import numpy as np
import zarr
from pylibCZIrw import czi

VOXEL = 0.3, 0.1, 0.1  # micrometres


def _blue_first(pixels):
    return pixels[..., ::-1] if pixels.ndim == 6 else pixels[..., None]


def czi_file(pixels, recorded=None, first=0):
    with czi.create_czi("in.czi", exist_ok=True) as file:
        for time, depth, channel in list(np.ndindex(*np.take(pixels.shape, [0, 2, 1])))[:recorded]:
            plane = {"T": first + time, "C": first + channel, "Z": first + depth}
            file.write(np.ascontiguousarray(_blue_first(pixels)[time, channel, depth]), plane=plane)
        file.write_metadata(scale_x=1e-7, scale_y=1e-7, scale_z=3e-7)
    return "in.czi"


def dv_file(pixels, name="in.dv", order="<", lens=10003, **claimed):
    """With wavelengths slowest, and rows from the bottom. A first axis more holds the stage's positions."""
    *positions, times, waves, _, height, width = pixels.shape
    fields = {
        "width": width,
        "height": height,
        "planes": pixels[..., 0, 0].size,
        "times": times,
        "waves": waves,
    } | claimed
    header = bytearray(1024)
    for offset, form, *values in (
        (0, "4i", fields["width"], fields["height"], fields["planes"], 6),
        (40, "3f", *VOXEL[::-1]),
        (96, "H", 0xC0A0),
        (160, "2h", 100 * bool(positions), lens),
        (180, "h", fields["times"]),
        (196, "3h", fields["waves"], 461, 525),
        (880, "i", sum(positions)),
    ):
        struct.pack_into(order + form, header, offset, *values)
    Path(name).write_bytes(header + pixels.swapaxes(-5, -4)[..., ::-1, :].astype(order + "u2").tobytes())
    return name


def ims_file(pixels, recorded=None, width=None, **storage):
    def letters(group, **values):
        group.attrs.update({name: np.frombuffer(str(value).encode(), "S1") for name, value in values.items()})

    sizes = dict(zip("ZYX", pixels.shape[2:], strict=True))
    with h5py.File("in.ims", "w") as file:
        for time, channel in list(np.ndindex(pixels.shape[:2]))[: recorded and recorded // sizes["Z"]]:
            padded = np.pad(pixels[time, channel], [(0, 1), (0, 12), (0, 8)], constant_values=7)
            path = f"DataSet/ResolutionLevel 0/TimePoint {time}/Channel {channel}/Data"
            file.create_dataset(path, data=padded, chunks=(2, 16, 16), **storage)
        extents = {f"ExtMax{at}": 1000 * VOXEL[2 - at] * sizes[axis] for at, axis in enumerate("XYZ")}
        letters(file.create_group("DataSetInfo/Image"), **sizes | {"X": width or sizes["X"]}, **extents, Unit="nm")
        letters(file.create_group("DataSetInfo/Channel 0"), Name="DAPI", Color="0 0 1")
    return "in.ims"


def lif_image(pixels, name="cell", width=None, stored="TZCYXS", bits=None):
    """The XML and the bytes of a stack that was recorded downwards. Two C's in `stored` split four channels."""
    values, axes = _blue_first(pixels), "TCZYXS"
    if "c" in stored:
        values, axes = values.reshape(len(values), 2, -1, *values.shape[2:]), "TCcZYXS"
    data = np.ascontiguousarray(values.transpose([axes.index(axis) for axis in stored]))
    sizes, strides = dict(zip(stored, data.shape, strict=True)), dict(zip(stored, data.strides, strict=True))
    sizes["X"] = width or sizes["X"]
    dimensions = "".join(
        f'<DimensionDescription DimID="{at}" NumberOfElements="{sizes[axis]}" Origin="0" '
        f'Length="{step * (sizes[axis] - 1)}" Unit="m" BitInc="0" BytesInc="{strides[axis]}"/>'
        for at, (axis, step) in enumerate({"X": 1e-7, "Y": 1e-7, "Z": -3e-7, "T": 1}.items(), 1)
    )
    places = np.ndindex(sizes["C"], sizes.get("c", 1), sizes["S"])
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{3 - place[2] if sizes["S"] > 1 else 0}" '
        f'Resolution="{bits or 8 * data.itemsize}" NameOfMeasuredQuantity="" Min="0" Max="255" Unit="" '
        f'LUTName="{("Blue", "Green", "Red", "Cyan")[at]}" IsLUTInverted="0" BitInc="0" '
        f'BytesInc="{np.dot(place, [strides.get(axis, 0) for axis in "CcS"])}"/>'
        for at, place in enumerate(places)
    )
    bands = "".join(
        f'<Detector Channel="{n}" IsActive="1"/><MultiBand Channel="{n}" LeftWorld="{low}" RightWorld="{low + 40}"/>'
        for n, low in enumerate((440, 500))
    )
    xml = (
        f'<Element Name="{name}"><Data><Image>'
        f"<ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription>"
        '<Attachment><ATLConfocalSettingDefinition NumericalAperture="1.3" Immersion="GLYC" Magnification="63" '
        f'PinholeAiry="1" EmissionWavelengthForPinholeAiryCalculation="520">{bands}'
        "</ATLConfocalSettingDefinition></Attachment>"
        f'</Image></Data><Memory Size="{data.nbytes}" MemoryBlockID="{name}"/></Element>'
    )
    block = struct.pack("<IIBQBI", 0x70, 14 + 2 * len(name), 0x2A, data.nbytes, 0x2A, len(name))
    return xml, block + name.encode("utf-16-le") + data.tobytes()


def lif_project(*images):
    elements, blocks = zip(*images, strict=True)
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="all"><Children>{"".join(elements)}</Children></Element>'
    xml += "</LMSDataContainerHeader>"
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    Path("in.lif").write_bytes(head + b"".join(blocks))
    return "in.lif"


def lif_file(pixels, **options):
    return lif_project(lif_image(pixels, **options))


def _lite_variant(fields):
    """Nikon's encoding of a dictionary."""
    packed = b""
    for name, value in fields.items():
        label = (name + "\0").encode("utf-16-le")
        if isinstance(value, dict):
            inner = _lite_variant(value)
            kind, body = (
                11,
                struct.pack("<IQ", len(value), len(label) + 14 + len(inner)) + inner + bytes(8 * len(value)),
            )
        elif isinstance(value, str):
            kind, body = 8, (value + "\0").encode("utf-16-le")
        else:
            kind, form = (6, "<d") if isinstance(value, float) else (1, "<?") if isinstance(value, bool) else (3, "<I")
            body = struct.pack(form, value)
        packed += bytes([kind, len(label) // 2]) + label + body
    return packed


def nd2_file(pixels, recorded=None, width=None, times=None, bits=None):
    values = _blue_first(pixels)
    count, channels, depth, height, columns, samples = values.shape
    frames = values.transpose(0, 2, 3, 4, 1, 5).reshape(count * depth, -1)[: recorded and recorded // channels]
    width, whole = width or columns, 8 * pixels.itemsize
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": width * channels * samples * pixels.itemsize}
    attributes |= {"uiComp": channels * samples, "uiBpcInMemory": whole, "uiBpcSignificant": bits or whole}
    spectrum = {"uiCount": 1, "pPoint": {"Point0": {"eType": 4, "dWavelength": 600.0, "dTValue": 1.0}}}
    plane = {"uiCompCount": samples, "uiColor": 255, "pFluorescentProbe": {"m_EmissionSpectrum": spectrum}}
    planes = {f"a{at}": plane | {"sDescription": f"dye {at}"} for at in range(channels)}
    picture = {
        "bCalibrated": True,
        "dCalibration": VOXEL[1],
        "sPicturePlanes": {"uiCount": channels, "sPlaneNew": planes},
    }
    stack = {"eType": 4, "uLoopPars": {"uiCount": depth, "dZStep": VOXEL[0]}}
    series = {"uiCount": times or count, "dStart": 0.0, "dPeriod": 1.0, "dDuration": 0.0}
    chunks = {
        "ImageAttributesLV!": _lite_variant({"SLxImageAttributes": attributes | {"uiSequenceCount": count * depth}}),
        "ImageMetadataSeqLV|0!": _lite_variant({"SLxPictureMetadata": picture}),
        "ImageMetadataLV!": _lite_variant(
            {"SLxExperiment": {"eType": 1, "uLoopPars": series, "ppNextLevelEx": {"i0000000000": stack}}}
        ),
    } | {f"ImageDataSeq|{at}!": bytes(8) + frame.tobytes() for at, frame in enumerate(frames)}
    data, index = bytearray(), b""

    def append(name, body, name_length):
        data.extend(
            struct.pack("<IIQ", 0x0ABECEDA, name_length, len(body)) + name.encode().ljust(name_length, b"\0") + body
        )

    append("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0" + bytes(58), 32)
    for name, body in chunks.items():
        index += name.encode() + struct.pack("<2Q", len(data), len(body))
        append(name, body, 4072)
    append(
        "ND2 FILEMAP SIGNATURE NAME 0001!",
        index + b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data)),
        32,
    )
    Path("in.nd2").write_bytes(data)
    return "in.nd2"


def zarr_file(pixels, version=3, inside="", unit="nanometer", name="in.zarr", chunks=(1, 2, 2, 8, 8)):
    root = zarr.open_group(name, mode="w", zarr_format=version)
    group = root.create_group(inside) if inside else root
    array = group.create_array("full", shape=pixels.shape, dtype=pixels.dtype, chunks=chunks)
    if pixels.any():
        array[...] = pixels
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": axis, "type": "space"} | ({"unit": unit} if unit else {}) for axis in "zyx"]
    level = {"path": "full", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 300, 100, 100]}]}
    attributes = {"multiscales": [{"axes": axes, "datasets": [level]}]}
    group.attrs.update({"ome": attributes} if version == 3 else attributes)
    return name
