"""Numbers of bytes as people write them. K, M, G and T are powers of 1024."""

import math
import re

DECODED_LIMIT = 8 << 30
_UNITS = "KMGT"


def parse_size(text: str) -> int:
    found = re.fullmatch(r"(\d{1,15}(?:\.\d*)?|\.\d+)\s*(?:([KMGT])I?)?B?", text.strip().upper())
    size = int(float(found[1]) * 1024 ** (_UNITS.index(found[2]) + 1 if found[2] else 0)) if found else 0
    if not size:
        raise ValueError(f"{text!r} is not a size. Write it like 500M or 2G.")
    return size


def format_size(size: float) -> str:
    """The size as text. It is rounded up, so that it is enough if it is given back as a limit."""
    power = min(max(int(math.log(max(size, 1), 1024)), 1), len(_UNITS))
    value = size / 1024**power
    return f"{math.ceil(value) if value >= 100 else math.ceil(value * 10) / 10:g}{_UNITS[power - 1]}"
