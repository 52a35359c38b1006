"""The exceptions that gpumva raises on purpose."""


class InputError(ValueError):
    """Bad input. The message names the file, the field and the remedy; the command exits with 2."""


class Interrupted(Exception):
    """A run stopped on request, with its last checkpoint intact."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number
