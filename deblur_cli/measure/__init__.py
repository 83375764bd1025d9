"""Measuring a result against its input, with no truth, and mending it where a measure fails."""
