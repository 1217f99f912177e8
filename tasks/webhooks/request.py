"""One attempt to deliver an entry, signed as Standard Webhooks specifies."""

import asyncio
import base64
import hmac
import ssl
import time
from datetime import UTC
from functools import cache

import httpx
import msgspec

from tasks.core.log import Event
from tasks.core.runtime import WebhookSettings

TIMEOUT_SECONDS = 10


def attempt(webhook: WebhookSettings, event: Event) -> str | None:
    """None if the receiver accepted it. Else the cause, in words that cannot hold the address."""
    moment = event.time.astimezone(UTC).isoformat(timespec="milliseconds")
    body = msgspec.json.encode(event._asdict() | {"time": moment, "timestamp": moment})
    sent_at = str(int(time.time()))
    headers = {
        "content-type": "application/json",
        "user-agent": "fundsweep",
        "webhook-id": event.id,
        "webhook-timestamp": sent_at,
        "webhook-signature": _signature(webhook.secret, f"{event.id}.{sent_at}.".encode() + body),
    }
    try:
        status = asyncio.run(_post(webhook.url, headers, body))
    except TimeoutError:
        return f"no answer within {TIMEOUT_SECONDS} s"
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        return "an untrusted certificate" if _is_distrust(error) else type(error).__name__
    return None if 200 <= status < 300 else f"status {status}"


def _signature(secret: str, content: bytes) -> str:
    encoded = secret.removeprefix("whsec_").rstrip("=")
    key = base64.b64decode(encoded + "=" * (-len(encoded) % 4))
    return f"v1,{base64.b64encode(hmac.digest(key, content, 'sha256')).decode()}"


async def _post(url: str, headers: dict[str, str], body: bytes) -> int:
    """Asynchronous for the sake of one deadline, which a reply sent byte by byte cannot stretch.

    A bare transport follows no redirect, takes no proxy from the environment, and logs no URL.
    The reply's body is never read.
    """
    request = httpx.Request("POST", url, headers=headers, content=body)
    if request.url.userinfo:
        basic = httpx.BasicAuth(request.url.username, request.url.password)
        request = next(basic.auth_flow(request))
    async with asyncio.timeout(TIMEOUT_SECONDS), httpx.AsyncHTTPTransport(_trust()) as transport:
        return (await transport.handle_async_request(request)).status_code


@cache
def _trust() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _is_distrust(error: BaseException | None) -> bool:
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None
