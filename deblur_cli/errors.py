"""The errors that are the user's to mend. Each message gives the cause and the remedy."""


class DeblurError(ValueError):
    """This image cannot be processed as asked."""


class UsageError(DeblurError):
    """The settings are wrong, whatever the image."""


class DeblurWarning(UserWarning):
    """The result is probably not what was wanted."""


# Exit statuses. Scripts depend on them.


FAILED = 1
WRONG_USAGE = 2
CHECK_MISSED = 3
INTERRUPTED = 130
