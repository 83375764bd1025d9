"""What Zeiss's LSM files, which are TIFF, record of their voxels, optics and channels."""

from dataclasses import replace
from typing import Any

from deblur_cli.formats.image_file import Calibration, ChannelLabel, Series
from deblur_cli.formats.optics import lens_named, positive, recorded_optics

_FINEST = 1e-10  # metres: a smaller step is a dummy


def with_lsm_metadata(series: Series, metadata: dict[str, Any]) -> Series:
    size = {axis: 1e6 * step for axis in "XYZ" if (step := abs(metadata.get(f"VoxelSize{axis}", 0))) > _FINEST}
    scan, shown = metadata.get("ScanInformation") or {}, metadata.get("ChannelColors") or {}
    lens, optics = lens_named(str(scan.get("Objective", ""))), []
    for track in (track for track in scan.get("Tracks", ()) if track.get("Acquire")):
        lasers = [laser.get("Wavelength") for laser in track.get("IlluminationChannels", ())]
        for detector in (detector for detector in track.get("DetectionChannels", ()) if detector.get("Acquire")):
            band = [positive(detector.get(f"SpiWavelength{end}")) or 0 for end in ("Start", "Stop")]
            # Its diameter is in a plane whose magnification is not recorded, so it only shows that there is a pinhole.
            modality = "confocal" if detector.get("PinholeDiameter") else "transmitted light"
            laser = lasers[0] if len(lasers) == 1 else None
            optics.append(
                recorded_optics(**lens, emission=sum(band) / 2 * all(band), excitation=laser, modality=modality)
            )
    pairs = zip(shown.get("ColorNames", ()), shown.get("Colors", ()), strict=False)
    return replace(
        series,
        calibration=Calibration(size, "um") if {"X", "Y"} <= size.keys() else series.calibration,
        optics=optics if len(optics) == series.layout.count("C", series.shape) else [recorded_optics(**lens)],
        labels=[ChannelLabel(name, tuple(colour[:3])) for name, colour in pairs],
    )
