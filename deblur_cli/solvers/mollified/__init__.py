"""The paper's linear filter, its rules for beta, and free borders."""
