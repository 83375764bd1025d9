"""What the user asked for: the settings, and what they allow for each channel."""
