"""The trip of one channel, and its outcome."""
