"""The one error that users are meant to see."""


class InputError(ValueError):
    """Input that jaxinv cannot use. The message says where the fault is and how to mend it."""
