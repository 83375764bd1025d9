"""Warnings and notes: what is said of an input and its result."""
