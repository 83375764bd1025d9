"""Images with their metadata, and reports, on disk."""
