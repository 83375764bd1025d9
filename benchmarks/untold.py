"""Real skies and micrographs, told nothing. They have no truth, so the table has what the tool measured."""

import json
import os
from pathlib import Path

from measure import ours, race, table

from deblur_cli.report.figures import measured_text

FILES = (
    "fits/astropy_m13.fits",
    "fits/astropy-data_HorseHead.fits",
    "fits/astropy-data_gc_msx_e.fits",
    "fits/fitsrs_HST_NICMOS.fits",
    "fits/sep_image.fits",
    "sky/M6707HH.fits",
    "untold/photutils-datasets_M51.fits",
    "untold/ccdproc_a8280271.fits",
    "untold/Airyscan.czi",
    "microscopes/toxo.dv",
    "microscopes/example-zstack.nd2",
    "microscopes/example-multichannel.nd2",
    "microscopes/CellDivision_T3_Z5_CH2_X240_Y170.czi",
    "microscopes/032113-18.lsm",
)


def _row(path: Path) -> list[object]:
    """Its count of restored channels, and the measures of the one whose noise grew most."""
    (cost,) = race([ours(path)], rounds=1)
    (report,) = Path("out").glob(f"{path.stem}.*.json")
    channels = json.loads(report.read_text())["channels"]
    measures = [channel["measured"] for channel in channels if channel["measured"]]
    shown = measured_text(max(measures, key=lambda one: one["noise_gain"]), "px") if measures else ""
    return [f"`{path.name}`", f"{len(measures)} of {len(channels)}", shown, cost]


def untold() -> str:
    if not os.environ.get("DATA"):
        return "Give the folder of the public sets as DATA.\n"
    paths = (Path(os.environ["DATA"], name) for name in FILES)
    return table(["File", "Channels restored", "Measured", "Cost"], (_row(path) for path in paths if path.exists()))
