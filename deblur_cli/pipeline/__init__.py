"""The trip of an image, from its channels to their results. Start at `restore.py`."""
