"""Why a pixel is not picture. A plane's mask holds one of these for each pixel, and 0 for picture."""

from enum import IntEnum


class Flag(IntEnum):
    OUTLIER = 1  # hot, dead or struck. The only kind that is replaced in the result
    GLOW = 2  # true data, but so near a saturated light that a linear filter would ring
    SATURATED = 3
    FILL = 4
    BAR = 5
    OVERLAY = 6
    GLINT = 7  # a light far over white in a photograph of floats, with its glow
    MASKED = 8  # by the user
