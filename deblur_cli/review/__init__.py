"""The review page: one HTML file with no outside requests."""
