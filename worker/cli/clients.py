"""Commands for the credentials of the API and the console."""

from typing import Annotated, Literal

import typer
from typer import Argument, Option

from tasks.access.clients import Client, create_client, list_clients, revoke_client
from worker.cli import options as opt
from worker.cli.terminal import print_json, print_table, say
from worker.documents import moment

commands = typer.Typer()
_client = typer.Typer(help="Create, list and revoke API credentials.", no_args_is_help=True)
commands.add_typer(_client, name="client")


@_client.command()
def create(
    name: Annotated[str, Argument(metavar="NAME", help="Recorded on all that the client does.")],
    role: Annotated[
        Literal["read", "operate"], Option(help="Only operate may change anything.")
    ] = "operate",
    entities: Annotated[
        list[str] | None,
        Option("--entity", metavar="ID", help="Instead of the default entity. Repeat for more."),
    ] = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Create a client. Its secret is shown only this once."""
    with opt.session() as session:
        client_id, secret = create_client(
            session.runtime, name, role, entities or (), orgs or (), opt.caller().actor
        )
    if as_json:
        print_json({"success": True, "clientId": client_id, "clientSecret": secret, "role": role})
    else:
        say(f"Client ID:     {client_id}\nClient secret: {secret}\n")
        say("Keep the secret now: it cannot be shown again.", "bold")
        say("Sign in with the two at /console, or trade them for a token at POST /oauth/token.")


@_client.command("list")
def _list(as_json: opt.Json = False) -> None:
    """List the clients, revoked ones included."""
    with opt.session() as session:
        clients = list_clients(session.runtime)
    if as_json:
        print_json({"success": True, "data": [_document(client) for client in clients]})
    elif clients:
        print_table(
            ("Client ID", "Name", "Role", "Revoked", "Entities", "Orgs"), map(_row, clients)
        )
    else:
        say("No client yet. Make one with `fundsweep client create NAME`.")


@_client.command()
def revoke(
    client: Annotated[str, Argument(metavar="CLIENT", help="A client's ID or name.")],
    as_json: opt.Json = False,
) -> None:
    """Revoke a client. Its secret and its tokens stop working at once."""
    with opt.session() as session:
        revoked = revoke_client(session.runtime, client, opt.caller().actor)
    if as_json:
        print_json({"success": True} | _document(revoked))
    else:
        say(f"Client {revoked.name} ({revoked.id}) is revoked.")


def _row(client: Client) -> tuple[object, ...]:
    scope = ", ".join(client.entities), ", ".join(client.orgs) or "all"
    return client.id, client.name, client.role, client.revoked_at, *scope


def _document(client: Client) -> dict[str, object]:
    return {
        "clientId": client.id,
        "name": client.name,
        "role": client.role,
        "entities": client.entities,
        "orgs": client.orgs,
        "createdAt": moment(client.created_at),
        "revokedAt": moment(client.revoked_at),
    }
