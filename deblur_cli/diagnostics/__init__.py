"""Putting a decision into words, with all other warnings and notes."""
