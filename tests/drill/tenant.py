"""Expiry runs in a mirror, one after another. The stand-in tenant is on the clients' host."""

import os
import ssl
from datetime import timedelta
from decimal import Decimal

from tasks.actions.expire import start_expiry
from tests.chaos.clients import patiently
from tests.drill.network import ADDRESSES, CLIENTS, run
from tests.tenant.mirrors import JANUARY, Mirror
from tests.tenant.standin import StandIn

_RUN_FUNDS = 150
_CALL_SECONDS = 0.1
# The tenant does the work, and its reply is lost. Such a call is in doubt while a fault strikes.
_LOST_REPLIES = ("cut after commit", "html after commit", "500 after commit")
_LOST_SHARE = 0.3
# Longer than the overlap of two syncs, so that each reads only the last run's changes.
_BETWEEN_RUNS = timedelta(hours=3)


class TenantRuns:
    def __init__(self, site):
        place = {"address": (ADDRESSES[CLIENTS], 0), "tls": _trusted(site.folder)}
        self.tenant = StandIn(**place, call_seconds=_CALL_SECONDS)
        site.configure(**self.tenant.__enter__().settings)
        self.mirror = Mirror(site, self.tenant, "mirror")
        self.mirror.connect()
        self.runs = []

    def keep_running(self, work, rng):
        while not work.stopping.wait(work.pause_seconds):
            self.tenant.clock_ahead += _BETWEEN_RUNS
            ids = [self._sell(rng) for _ in range(_RUN_FUNDS)]
            if rng.random() < _LOST_SHARE:
                self.tenant.replies.append(rng.choice(_LOST_REPLIES))
            caller = work.keyed(self.mirror.caller)
            self.runs.append(patiently(start_expiry, work.site.runtime, caller, JANUARY))
            ended = {each.fund_id: each.code for each in work.finished(self.runs[-1])}
            assert ended == dict.fromkeys(ids, "DEPLETED"), f"run {self.runs[-1]} gave {ended}"

    def assert_agrees(self):
        """Every fund was depleted there once, and we booked just that."""
        assert not self.tenant.violations, self.tenant.violations
        assert self.tenant.depletions().keys() == self.tenant.funds.keys(), "a fund was missed"
        self.tenant.call_seconds = 0
        self.mirror.assert_agrees()

    def _sell(self, rng):
        number, funded = len(self.tenant.funds), rng.randrange(1_000, 9_999)
        return self.tenant.sell(
            f"t{number:07}",
            funded,
            rng.randrange(1, funded),
            rng.randrange(1_000, 99_999) if number // 4 % 2 else Decimal(funded).scaleb(-2),
            account=f"customer-{number // 4}",
            currency=("USD", "JPY")[number // 4 % 2],
        ).id


def _trusted(folder):
    """Off loopback only HTTPS will do, so the hosts trust a certificate that is made here."""
    key, certificate = folder / "data" / "tenant.key", folder / "data" / "tenant.pem"
    address = ADDRESSES[CLIENTS]
    run(
        *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={CLIENTS}"),
        *("-addext", f"subjectAltName=IP:{address}", "-keyout", key, "-out", certificate),
    )
    os.environ |= {"SSL_CERT_FILE": str(certificate), "no_proxy": "*"}
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context
