"""The exceptions and warnings of cutdg."""


class InputError(ValueError):
    """A problem, a file or a setting is not valid. The message names the key and the cause."""


class SolveError(RuntimeError):
    """The linear system could not be solved to its tolerance."""


class CutDGWarning(UserWarning):
    """A result was computed, but may be less accurate or less complete than requested."""


class TooLargeError(InputError):
    """A problem would not fit the memory."""
