"""What cutdg raises and warns of."""


class InputError(ValueError):
    """A problem, a file or a setting is at fault. The message names the key and the cause."""


class SolveError(RuntimeError):
    """The linear system could not be solved to its tolerance."""


class CutDGWarning(UserWarning):
    """A result was computed, but is less than was asked for."""


class TooLargeError(InputError):
    """A problem would not fit the memory."""
