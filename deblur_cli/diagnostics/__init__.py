"""Judging the input, the parameters and the result, with no truth."""
