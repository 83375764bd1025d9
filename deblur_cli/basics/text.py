"""Users' text stays text."""

import re


def printable(text: str) -> str:
    """The text without control characters, which could steer a terminal or break XML."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], text)


def decoded(data: bytes) -> str:
    """The text of a file's metadata, without closing zeros. It is taken as Latin-1 if it is not UTF-8."""
    try:
        return data.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return data.rstrip(b"\0").decode("latin-1")
