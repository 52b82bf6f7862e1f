"""The error that users are meant to read."""


class InputError(Exception):
    """Bad input. The message names the file or topic, the place and the cause; commands exit with 2."""
