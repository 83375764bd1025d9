"""FITS, through astropy. Each science image is a series, and every other unit is copied."""
