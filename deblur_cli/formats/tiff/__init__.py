"""TIFF, with ImageJ, OME and GeoTIFF metadata."""
