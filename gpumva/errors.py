"""The exceptions that gpumva raises on purpose."""


class InputError(ValueError):
    """Bad input. The message names the file, the field and the remedy; the command exits with 2."""


class Interrupted(KeyboardInterrupt):
    """A run was stopped by SIGINT or SIGTERM. Its last checkpoint is intact."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.signal_number = signal_number
