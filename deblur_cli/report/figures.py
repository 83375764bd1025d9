"""A report's figures in a line of words, for the terminal and the review page."""

from collections.abc import Mapping
from typing import Any


def measured_text(figures: Mapping[str, Any], unit: str) -> str:
    """A channel's `measured`, as in "spots 4.7 -> 2.4 px wide, noise x0.99, light x1.000"."""
    spots = "spots {fwhm_before:.2g} -> {fwhm_after:.2g} {unit} wide, " if figures["fwhm_after"] else ""
    return (spots + "noise x{noise_gain:.2g}, light x{light:.3f}").format(**figures, unit=unit).replace("  ", " ")


def length_unit(report: Mapping[str, Any]) -> str:
    """The name of the unit of length. It is empty if the user chose the unit."""
    if (size := report["options"].get("pixel_size")) == "file":
        return str(report["input"]["calibration"]["unit"])
    return "" if size or "extent" in report["options"] else "px"
