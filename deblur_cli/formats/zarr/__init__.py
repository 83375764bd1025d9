"""OME-Zarr, through the library zarr. It needs the extra `microscopy`."""

RANGE_KEY = "deblur_cli_data_range"
METADATA = "OME/METADATA.ome.xml"
