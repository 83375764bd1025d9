"""Training the network that scores results."""
