"""The radial power spectral density (PSD), and its split into scene and noise."""
