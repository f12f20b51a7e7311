"""The exceptions for input that the user can mend. Any other ValueError or TypeError is a bug."""


class InputError(ValueError):
    """An image, a file or a setting cannot be used. The message says why."""


class InputTypeError(TypeError):
    """An image or a setting is of a type that cannot be used. The message says why."""
