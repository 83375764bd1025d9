"""What an image says of its own blur and defects."""
