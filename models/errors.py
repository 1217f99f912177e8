"""The ways a request is turned down. Front ends map each to an exit status or an HTTP status."""


class Refused(Exception):
    """Nothing was changed. The message names the cause and is safe to show to the caller."""


class Invalid(Refused):
    """A value is malformed or out of range."""


class OverLimit(Refused):
    """A size, count or rate is past its stated limit."""


class NotFound(Refused):
    """Unknown, or outside the caller's scope: the two look alike."""


class Forbidden(Refused):
    """The caller lacks the role, entity or org."""


class BreaksRule(Refused):
    """Well-formed, but not allowed in the ledger's present state."""


class KeyReused(Refused):
    """An idempotency key came back with a different request."""


class Unavailable(Exception):
    """A server is unreachable, not migrated or cannot start."""
