"""Image files with their metadata, reports, and atomic writes."""
