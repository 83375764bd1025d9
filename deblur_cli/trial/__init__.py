"""Trying a candidate on crops, scoring its result, and choosing among candidates."""
