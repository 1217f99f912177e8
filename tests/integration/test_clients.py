from concurrent.futures import ThreadPoolExecutor

import pytest

from models.errors import Forbidden, Invalid, NotFound
from tasks.access.clients import Client, create_client, list_clients, revoke_client
from tasks.access.scope import caller_for
from tasks.access.tokens import TooManyFailures, Unauthenticated, authenticate, sign_in, sign_out

HERE, ELSEWHERE = "192.0.2.1", "192.0.2.2"


@pytest.fixture
def credentials(site):
    return create_client(site.runtime, "billing")


def fail(site, client_id, source=HERE):
    """Sign in with a wrong secret, and return the kind of refusal."""
    with pytest.raises((Unauthenticated, TooManyFailures)) as refusal:
        sign_in(site.runtime, client_id, "wrong", source)
    return refusal.type


def test_neither_a_secret_nor_a_token_is_stored(site, credentials):
    token = sign_in(site.runtime, *credentials, HERE)
    fail(site, credentials[1])  # the secret, in the ID's field

    tables = ("client", "access_token", "sign_in_failure")
    stored = str([site.sql(f"SELECT * FROM {table}") for table in tables])
    assert credentials[1] not in stored
    assert token.text.removeprefix(token.jti) not in stored + repr(token)
    assert authenticate(site.runtime, token.text).entities == ("default",)


def test_a_token_ends_when_it_expires_or_signs_out_and_the_others_go_on(site, credentials):
    expired, left, kept = (sign_in(site.runtime, *credentials, HERE) for _ in range(3))
    site.sql("UPDATE access_token SET expires_at = now() WHERE jti = :jti", jti=expired.jti)
    sign_out(site.runtime, left.text)
    sign_out(site.runtime, kept.jti + "0" * 40)

    for token in (expired.text, left.text, kept.jti + "0" * 40, "", "\0"):
        with pytest.raises(Unauthenticated):
            authenticate(site.runtime, token)
    assert authenticate(site.runtime, kept.text).name == "billing"


def test_a_burst_of_failures_is_counted_exactly_and_pauses_only_that_client_there(
    site, credentials
):
    with ThreadPoolExecutor(8) as pool:
        refusals = list(pool.map(lambda _: fail(site, credentials[0]), range(24)))

    assert refusals.count(Unauthenticated) == 10
    with pytest.raises(TooManyFailures):
        sign_in(site.runtime, *credentials, HERE)
    assert sign_in(site.runtime, *credentials, ELSEWHERE)
    assert sign_in(site.runtime, *create_client(site.runtime, "neighbour"), HERE)


def test_changing_the_client_id_or_the_ipv6_address_does_not_lift_the_limit(site):
    refusals = [fail(site, f"id-{n}\0", f"2001:db8::{n}") for n in range(101)]
    assert refusals == [Unauthenticated] * 100 + [TooManyFailures]
    assert fail(site, "another", "2001:db8:0:1::1") is Unauthenticated


def test_the_pause_ends_and_old_rows_are_cleared(site, credentials):
    sign_in(site.runtime, *credentials, HERE)
    assert [fail(site, credentials[0]) for _ in range(11)][-1] is TooManyFailures
    site.sql("UPDATE sign_in_failure SET failed_at = failed_at - interval '61 seconds'")
    site.sql("UPDATE access_token SET expires_at = now()")

    token = sign_in(site.runtime, *credentials, HERE)

    assert site.sql("SELECT jti FROM access_token") == [(token.jti,)]
    assert site.sql("SELECT * FROM sign_in_failure") == []


def test_a_name_revokes_a_client_only_if_no_other_has_it(site, credentials):
    twin, _ = create_client(site.runtime, "billing")
    with pytest.raises(Invalid, match="Several clients"):
        revoke_client(site.runtime, "billing")
    assert not any(client.revoked_at for client in list_clients(site.runtime))

    revoke_client(site.runtime, twin)

    assert revoke_client(site.runtime, "billing").id == credentials[0]
    with pytest.raises(NotFound):
        revoke_client(site.runtime, "nobody")


@pytest.mark.parametrize(
    "bad", [{"name": " "}, {"name": "x" * 65}, {"role": "admin"}, {"orgs": ["a,b"]}]
)
def test_a_client_that_could_not_work_is_not_made(site, bad):
    with pytest.raises(Invalid):
        create_client(site.runtime, **({"name": "billing"} | bad))


def test_a_caller_can_narrow_its_clients_scope_but_never_widen_it():
    whole = Client("id", "job", "read", ("eu",), ())
    part = Client("id", "job", "read", ("eu", "us"), ("east", "west"))

    assert caller_for(whole).scope == {"entity": "eu", "orgs": None}
    assert caller_for(whole, orgs=["north"]).orgs == ("north",)
    assert caller_for(part, "us").orgs == caller_for(part, "us", []).orgs == ("east", "west")
    assert caller_for(part, "us", [" west"]).orgs == ("west",)
    with pytest.raises(Invalid, match="several entities"):
        caller_for(part)
    for entity, orgs in (("asia", None), ("us", ["east", "north"])):
        with pytest.raises(Forbidden):
            caller_for(part, entity, orgs)
