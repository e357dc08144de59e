"""The errors that bigmlcd raises on purpose. The command line prints them without a traceback."""


class BigmlcdError(Exception):
    """A failure with a message that says what to do about it. Exit status 1."""


class InputError(BigmlcdError, ValueError):
    """Bad input or usage. Exit status 2."""


class StoreError(InputError):
    """A store that is damaged, unfinished or of a newer format."""
