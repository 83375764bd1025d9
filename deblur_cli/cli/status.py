"""Exit statuses. Scripts depend on them."""

FAILED = 1
WRONG_USAGE = 2
CHECK_MISSED = 3
INTERRUPTED = 130
