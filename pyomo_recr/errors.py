"""The errors that the package raises. Infeasibility and limits are statuses, never errors."""


class RecrError(Exception):
    """The base of every error raised by pyomo_recr."""


class ModelError(RecrError, ValueError):
    """The model or the matrices cannot be solved as written. The message says what to change."""


class OptionError(RecrError, ValueError):
    """An option is unknown, has a bad value, or does not suit the problem."""
