"""Readers for the files that microscopes write. Each needs a library of the extra `microscopy`."""
