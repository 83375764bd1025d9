"""Training the networks that weigh a bank of filters, and that clean the weighted result."""
