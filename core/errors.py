"""The ways in which a run ends early."""


class InputError(ValueError):
    """Something that the user can mend. The message names the cause and the remedy."""


class NotTestable(InputError):
    """One block cannot be analysed. The message is the reason, a lower-case clause."""


class Cancelled(Exception):
    """The user asked to stop."""
