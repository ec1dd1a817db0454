"""The errors that users are meant to read."""


class RetriggerError(Exception):
    """A refusal. Its message is shown as it stands, so it names the cause and the remedy."""


class InputError(RetriggerError):
    """A file or value that cannot be used."""

    def __init__(self, source: object, cause: str, remedy: str) -> None:
        super().__init__(str(source), cause, remedy)
        self.source, self.cause, self.remedy = str(source), cause, remedy

    def __str__(self) -> str:
        return f"{self.source}: {self.cause.rstrip('.')}. {self.remedy}"
