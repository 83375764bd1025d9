"""Planning jobs and running them, here or on a cluster."""
