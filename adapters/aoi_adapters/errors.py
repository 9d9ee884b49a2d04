"""Failures that are the user's to fix. The command lines print them without a traceback."""


class UserError(Exception):
    """Something in the surroundings is wrong, such as a daemon that does not answer. Trying again may help."""

    exit_code = 1


class InputError(UserError):
    """A file or an argument is wrong, or names a port that is taken. Trying again will not help."""

    exit_code = 2


def quoted(text: str, limit: int = 60) -> str:
    """A user's text, safe and short enough for a message."""
    return repr(text if len(text) <= limit else text[:limit] + "…")


def and_more(first_id: str, count: int) -> str:
    """Names `count` sensors by the first of them."""
    return quoted(first_id) + (f" and {count - 1:,} more" if count > 1 else "")
