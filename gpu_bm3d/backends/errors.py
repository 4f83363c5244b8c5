"""The error of a backend that cannot run."""


class BackendError(RuntimeError):
    """A backend that was asked for by name cannot run. The message joins its `cause` and its `remedy`."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause}. To mend it: {self.remedy}"
