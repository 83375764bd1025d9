"""The edge-preserving solver."""
