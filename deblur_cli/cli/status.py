"""Exit statuses. Scripts depend on them."""

FAILED, WRONG_USAGE, CHECK_MISSED, INTERRUPTED = 1, 2, 3, 130
