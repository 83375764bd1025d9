"""The public functions on arrays. Import them from `deblur_cli`."""
