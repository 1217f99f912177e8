"""The ways a request is turned down. Front ends map each to an exit status or an HTTP status."""


class Refused(Exception):
    """Nothing was changed. The message names the cause and is safe to show to the caller."""

    code = "50000020"


class Invalid(Refused):
    """A value is malformed or out of range."""


class OverLimit(Refused):
    """A size, count or rate is past its stated limit."""

    code = "50000070"


class NotFound(Refused):
    """Unknown, or outside the caller's scope: the two look alike."""

    code = "50000040"


class Forbidden(Refused):
    """The caller lacks the role, entity or org."""

    code = "50000010"


class BreaksRule(Refused):
    """Well-formed, but not allowed in the ledger's present state."""

    code = "50000030"


class KeyReused(Refused):
    """An idempotency key came back with a different request."""

    code = "50000030"


class Unavailable(Exception):
    """A server is unreachable, not migrated or cannot start."""

    code = "50000061"
