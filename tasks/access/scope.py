"""What a client may ask for: its entities, its orgs and its role."""

from collections.abc import Sequence

from models.errors import Forbidden, Invalid
from models.text import quoted
from tasks.access.clients import Client, checked_ids
from tasks.core.caller import Caller


def caller_for(
    client: Client,
    entity: str | None = None,
    orgs: Sequence[str] | None = None,
    *,
    track_id: str | None = None,
    idempotency_key: str | None = None,
) -> Caller:
    """The client at work in one of its entities, and in some or all of its orgs."""
    if entity is None and len(client.entities) > 1:
        raise Invalid("This client has several entities: name one in Zuora-Entity-Ids.")
    [entity] = client.entities if entity is None else checked_ids("Entity", [entity])
    if entity not in client.entities:
        raise Forbidden(f"This client has no access to entity {quoted(entity)}.")
    asked = checked_ids("Org", orgs or ())
    if client.orgs and (lacking := [org for org in asked if org not in client.orgs]):
        raise Forbidden(f"This client has no access to org {quoted(lacking[0])}.")
    return Caller(
        actor=f"{client.name} ({client.id})",
        entity=entity,
        orgs=tuple(asked) or client.orgs or None,
        client_id=client.id,
        track_id=track_id,
        idempotency_key=idempotency_key,
    )


def require_operate(client: Client) -> None:
    if client.role != "operate":
        raise Forbidden(
            "This client or token may only read. Changes need the role and scope operate."
        )
