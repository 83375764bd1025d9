"""The tags that mark a DICOM image as derived from another, and those of an image that had no DICOM source."""

import uuid
from typing import Any

from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset
from pydicom.tag import Tag

from deblur_cli.formats.dicom import IMPLEMENTATION
from deblur_cli.formats.image_file import Changes, Series

_LONGEST_DESCRIPTION = 1024  # characters
_ALWAYS_LOSSY = uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit
_MAY_BE_LOSSY = uid.JPEGLSNearLossless, uid.JPEG2000, uid.HTJ2K
_OF_THE_OLD_PIXELS = {
    "the icon, which shows the old pixels": ["IconImageSequence"],
    "the stated extremes of the old pixels": [
        "SmallestImagePixelValue",
        "LargestImagePixelValue",
        "SmallestPixelValueInSeries",
        "LargestPixelValueInSeries",
    ],
    "the digital signatures": ["DigitalSignaturesSequence", "MACParametersSequence"],
}
_OF_THE_OLD_ENCODING = "ExtendedOffsetTable", "ExtendedOffsetTableLengths", "EncapsulatedPixelDataValueTotalLength"
_REQUIRED_BUT_UNKNOWN = (
    "PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime ReferringPhysicianName StudyID "
    "AccessionNumber SeriesNumber InstanceNumber PatientOrientation Laterality"
)


def new_uid(*sources: object) -> str:
    """An identifier that follows from its sources, so that a run that is resumed goes on with the same series."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, ascii(sources)).int}"


def mark_as_derived(dataset: Dataset, history: str, recipe: str, checksum: str, changes: Changes) -> None:
    """Give the dataset new identifiers, a reference to what it was, and a description of what was done."""
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax in _ALWAYS_LOSSY or (syntax in _MAY_BE_LOSSY and dataset.get("LossyImageCompression") != "00"):
        dataset.LossyImageCompression = "01"
    if syntax.is_compressed:
        changes.converted.append("compressed pixels to uncompressed ones")
    for what, keywords in _OF_THE_OLD_PIXELS.items():
        changes.dropped += [what for keyword in keywords if dataset.pop(keyword, None) is not None]
    for keyword in _OF_THE_OLD_ENCODING:
        dataset.pop(keyword, None)
    dataset.ImageType = _derived(dataset.get("ImageType"))
    earlier = dataset.get("DerivationDescription") or ""
    description = f"{earlier}; {history.encode('ascii', 'replace').decode()}".removeprefix("; ")
    dataset.DerivationDescription = description[-_LONGEST_DESCRIPTION:]
    dataset.SourceImageSequence = [_source(dataset)]
    if "PerFrameFunctionalGroupsSequence" in dataset:
        _mark_frames(dataset)
    dataset.SeriesInstanceUID = new_uid(dataset.get("SeriesInstanceUID"), recipe)
    dataset.SOPInstanceUID = new_uid(dataset.get("SOPInstanceUID"), recipe, checksum)
    _set_file_meta(dataset, uid.ExplicitVRLittleEndian if syntax.is_compressed or syntax.is_deflated else syntax)


def secondary_capture(series: Series, history: str, checksum: str) -> Dataset:
    """The header for an image of another format. It names no patient."""
    sizes, bits = dict(zip(series.layout.axes, series.shape, strict=True)), 8 * series.dtype.itemsize
    dataset = _item(
        **dict.fromkeys(_REQUIRED_BUT_UNKNOWN.split()),
        **{f"{level}InstanceUID": new_uid(level, history, checksum) for level in ("Study", "Series", "SOP")},
        SOPClassUID=uid.SecondaryCaptureImageStorage,
        Modality="OT",
        ConversionType="WSD",
        ImageType=_derived(None),
        DerivationDescription=history.encode("ascii", "replace").decode()[:_LONGEST_DESCRIPTION],
        Rows=sizes.pop("Y"),
        Columns=sizes.pop("X"),
        SamplesPerPixel=sizes.pop("S", 1),
        PhotometricInterpretation={"grey": "MONOCHROME2", "inverted": "MONOCHROME1", "rgb": "RGB"}[series.colour],
        BitsAllocated=bits,
        BitsStored=bits,
        HighBit=bits - 1,
        PixelRepresentation=0,
    )
    if series.calibration and (voxel := series.calibration.micrometres).keys() >= {"X", "Y"}:
        dataset.PixelSpacing = [f"{voxel[axis] / 1000:.8g}" for axis in "YX"]
    if (frames := max(sizes.values(), default=1)) > 1:
        _make_multi_frame(dataset, frames)
    _set_file_meta(dataset, uid.ExplicitVRLittleEndian)
    return dataset


def _make_multi_frame(dataset: Dataset, frames: int) -> None:
    dataset.NumberOfFrames, dataset.BurnedInAnnotation = frames, "NO"
    dataset.FrameIncrementPointer, dataset.PageNumberVector = Tag("PageNumberVector"), list(range(1, frames + 1))
    if dataset.SamplesPerPixel == 3:
        dataset.SOPClassUID = uid.MultiFrameTrueColorSecondaryCaptureImageStorage
        return
    dataset.SOPClassUID = {
        8: uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage,
        16: uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
    }[dataset.BitsAllocated]
    dataset.update(_item(PresentationLUTShape="IDENTITY", RescaleIntercept=0, RescaleSlope=1, RescaleType="US"))


def _mark_frames(dataset: Dataset) -> None:
    """Say the same in the functional groups, where an enhanced image keeps it."""
    for group in dataset.get("SharedFunctionalGroupsSequence", []):
        group.pop("DerivationImageSequence", None)
    for number, group in enumerate(dataset.PerFrameFunctionalGroupsSequence, 1):
        source = _source(dataset)
        source.ReferencedFrameNumber = number
        group.DerivationImageSequence = [
            _item(
                DerivationDescription=dataset.DerivationDescription,
                DerivationCodeSequence=[_code("FILTERED", "99DEBLUR", "Convolution or deconvolution")],
                SourceImageSequence=[source],
            )
        ]
    for element in dataset.iterall():
        if element.keyword == "FrameType":
            element.value = _derived(element.value)
    instance = _item(ReferencedSOPClassUID=dataset.SOPClassUID, ReferencedSOPInstanceUID=dataset.SOPInstanceUID)
    series = _item(SeriesInstanceUID=dataset.SeriesInstanceUID, ReferencedSOPSequence=[instance])
    dataset.SourceImageEvidenceSequence = [
        _item(StudyInstanceUID=dataset.StudyInstanceUID, ReferencedSeriesSequence=[series])
    ]


def _derived(image_type: Any) -> list[str]:
    rest = [] if not image_type or isinstance(image_type, str) else list(image_type)[1:]
    return ["DERIVED", *(rest or ["SECONDARY"])]


def _source(dataset: Dataset) -> Dataset:
    return _item(
        ReferencedSOPClassUID=dataset.get("SOPClassUID"),
        ReferencedSOPInstanceUID=dataset.get("SOPInstanceUID"),
        PurposeOfReferenceCodeSequence=[_code("121322", "DCM", "Source image for image processing operation")],
        SpatialLocationsPreserved="YES",
    )


def _set_file_meta(dataset: Dataset, syntax: uid.UID) -> None:
    dataset.preamble, dataset.file_meta = bytes(128), FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.file_meta.MediaStorageSOPClassUID = dataset.get("SOPClassUID") or uid.SecondaryCaptureImageStorage
    dataset.file_meta.ImplementationClassUID = uid.UID(new_uid(IMPLEMENTATION))
    dataset.file_meta.ImplementationVersionName = IMPLEMENTATION


def _code(value: str, scheme: str, meaning: str) -> Dataset:
    return _item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)


def _item(**tags: Any) -> Dataset:
    item = Dataset()
    for keyword, value in tags.items():
        setattr(item, keyword, value)
    return item
