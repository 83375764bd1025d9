"""Training the network that ranks a picture's candidates."""
