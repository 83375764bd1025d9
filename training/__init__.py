"""What `make weights` runs."""
