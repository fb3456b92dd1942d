"""The error that rtident raises on purpose."""


class RtidentError(Exception):
    """A fault in the user's data, file or settings. The message is one line, fit to show.

    Examples:
        >>> from rtident import Orders
        >>> Orders(nb=(1,))
        Traceback (most recent call last):
        rtident.errors.RtidentError: nb has 1 entries and nk has 0: give one of each for every input
    """
