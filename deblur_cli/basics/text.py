"""Users' text stays text."""

import re


def printable(text: str) -> str:
    """The text without control characters, which could steer a terminal or break XML."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], text)
