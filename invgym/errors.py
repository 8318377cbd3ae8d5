"""The errors that invgym raises on purpose. The command line prints them without a traceback."""


class InvgymError(Exception):
    """The base of every error whose message is written for the user."""


class InputError(InvgymError, ValueError):
    """A parameter, file, action or policy is wrong. The message names it and says what is allowed."""


class TooLargeError(InvgymError, ValueError):
    """An exact model is past the size limit. The environment itself still runs."""


class ConvergenceError(InvgymError, RuntimeError):
    """A solver could not prove its answer, and so gives none."""
