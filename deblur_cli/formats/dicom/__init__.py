"""DICOM, through the library pydicom. It needs the extra `dicom`."""

from pathlib import Path

IMPLEMENTATION = "DEBLUR-CLI"  # the name in the header of each file that we write
_HEADER_BYTES = 1024


def is_our_series(folder: Path) -> bool:
    """Whether this is a folder that holds nothing but DICOM files that we wrote."""

    def is_ours(path: Path) -> bool:
        with path.open("rb") as file:
            return IMPLEMENTATION.encode() in file.read(_HEADER_BYTES)

    return folder.is_dir() and all(path.is_file() and is_ours(path) for path in folder.iterdir())
