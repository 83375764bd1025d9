"""Keeping an XMP packet true of a result."""

import re

from deblur_cli.formats.image_file import Changes

# Properties that point to data behind the main picture, which a result does not have. By namespace, with their names.
_POINTERS = {
    rb"http://ns\.adobe\.com/hdr-gain-map/[^\"']*": "the gain map",
    rb"http://ns\.google\.com/photos/1\.0/container/": "the list of further pictures",
    rb"http://ns\.adobe\.com/xmp/note/": "the extended part",
}


def xmp_upright(xmp: bytes | None) -> bytes | None:
    return xmp and re.sub(rb"(tiff:Orientation(?:=[\"']|>))\d", rb"\g<1>1", xmp)


def without_pointers(xmp: bytes | None, changes: Changes) -> bytes | None:
    """The packet, less the entries that would send a viewer looking for what is no longer there."""
    for namespace, name in _POINTERS.items():
        for prefix in re.findall(rb"xmlns:(\w+)=[\"']%s[\"']" % namespace, xmp or b""):
            element, attribute = rb"<(%s:\w+)(?:[^>]*/>|.*?</\1>)" % prefix, rb"\s%s:\w+=(\"[^\"]*\"|'[^']*')" % prefix
            xmp = re.sub(attribute, b"", re.sub(element, b"", xmp or b"", flags=re.DOTALL))
            changes.dropped.append(f"{name} in the XMP")
    return xmp
