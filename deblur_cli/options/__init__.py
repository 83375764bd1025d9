"""What the user asked for, and what that allows."""
