"""The error with which the API and the console turn an HTTP request down."""

from collections.abc import Mapping

from starlette.exceptions import HTTPException


class Rejected(HTTPException):
    """A fault in the HTTP request itself. It carries one of Zuora's codes."""

    def __init__(
        self, code: str, message: str, status: int = 400, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(status, message, headers)
        self.code = code
