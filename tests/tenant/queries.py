"""The stand-in's object queries. Whatever Zuora is not known to take gets a 400."""

import base64
import operator
import re
from bisect import bisect_right
from datetime import date, datetime
from itertools import islice

from tests.tenant.books import LONG_AGO, SYSTEM

_RANGES = {"GT": operator.gt, "GE": operator.ge, "LT": operator.lt, "LE": operator.le}
_PARAMETERS = {"filter[]", "expand[]", "sort[]", "pageSize", "cursor"}


class BadQuery(Exception):
    pass


def _moment(text):
    if (moment := datetime.fromisoformat(text)).tzinfo is None:
        raise ValueError("no offset")
    return moment


# Field: how to get it, and how to read a value for it. Only dates can be compared.
_FUND_FIELDS = {
    "id": (lambda f: f.id, str),
    "accountid": (lambda f: f.account, str),
    "updateddate": (lambda f: f.updated, _moment),
    "startdate": (lambda f: f.start, date.fromisoformat),
    "enddate": (lambda f: f.end, date.fromisoformat),
}
_TRANSACTION_FIELDS = {
    "fundid": (lambda t: t.fund_id, str),
    "createddate": (lambda t: t.created, _moment),
}


class Query:
    def __init__(self, tenant, parameters, fields, expansions=()):
        self.tenant, self.tests, self.named = tenant, [], {}
        self.expand = set(parameters.get("expand[]", ()))
        if unknown := set(parameters) - _PARAMETERS or self.expand - set(expansions):
            raise BadQuery(f"Unsupported: {sorted(unknown)}")
        if parameters.get("sort[]", ["id.ASC"]) != ["id.ASC"]:
            raise BadQuery("Unsupported sort")
        self.sorted = "sort[]" in parameters
        self.size = int(parameters.get("pageSize", ["10"])[0])
        if not 1 <= self.size <= tenant.largest_page:
            raise BadQuery(f"pageSize must be from 1 to {tenant.largest_page}")
        self.after = ""
        if "cursor" in parameters:
            era, _, self.after = base64.b64decode(parameters["cursor"][0]).decode().partition("|")
            if era != str(tenant.cursor_era):
                raise BadQuery("The cursor has expired")
        for clause in parameters.get("filter[]", ()):
            self._filter(clause, fields)

    def _filter(self, clause, fields):
        found = re.fullmatch(r"(\w+)\.([A-Z]{2}):(.+)", clause)
        if not found or found[1] not in fields:
            raise BadQuery(f"Unsupported filter {clause}")
        (name, how, text), (get, read) = found.groups(), fields[found[1]]
        if how in _RANGES and read is not str:
            bound = read(text)
            self.tests.append(lambda each: _RANGES[how](get(each), bound))
        elif how == "EQ" and read is str:
            self.named[name] = [text]
        elif how == "IN" and read is str and re.fullmatch(r"\[[^][]+\]", text):
            self.named[name] = text[1:-1].split(",")
            if len(self.named[name]) > self.tenant.most_in_list:
                raise BadQuery("Too many values in IN")
        else:
            raise BadQuery(f"Unsupported filter {clause}")
        if name in self.named:
            self.tests.append(lambda each: get(each) in self.named[name])

    def page(self, in_order, document):
        """Like many servers, it offers a next page whenever this one is full."""
        passing = (e for e in in_order if e.id > self.after and all(t(e) for t in self.tests))
        found = list(islice(passing, self.size))
        page = {"data": [_without_nulls(document(each)) for each in found]}
        if len(found) == self.size:
            cursor = f"{self.tenant.cursor_era}|{found[-1].id}"
            page["nextPage"] = base64.b64encode(cursor.encode()).decode()
        return page


def funds(tenant, parameters):
    expansions = ("account", "prepaidbalance", "vpsummary", "source")
    query = Query(tenant, parameters, _FUND_FIELDS, expansions)
    if "id" in query.named:
        ids = sorted(set(query.named["id"]) & tenant.funds.keys())
    elif not query.sorted:
        raise BadQuery("The default order moves as funds change, so the stand-in has none")
    else:
        start = bisect_right(tenant.ids, query.after)
        ids = (tenant.ids[place] for place in range(start, len(tenant.ids)))
    shown = (f for f in map(tenant.as_read, ids) if tenant.shows_deleted or not f.deleted)
    return query.page(shown, lambda fund: _fund(fund, query.expand))


def transactions(tenant, parameters):
    query = Query(tenant, parameters, _TRANSACTION_FIELDS)
    ids = query.named.get("fundid") or list(tenant.transactions)
    found = [each for id in set(ids) for each in tenant.transactions.get(id, ())]
    shown = [each for each in found if tenant.has_surfaced(each)]
    return query.page(sorted(shown, key=lambda each: each.id), _transaction)


class _Subscription:
    def __init__(self, id):
        self.id = id


def subscriptions(tenant, parameters):
    query = Query(tenant, parameters, {"id": (lambda each: each.id, str)})
    ids = sorted(id for id in set(query.named.get("id", tenant.currencies)))
    return query.page(
        (_Subscription(id) for id in ids if id in tenant.currencies),
        lambda each: {"id": each.id, "currency": tenant.currencies[each.id]},
    )


def _fund(fund, expand):
    unit = fund.currency if fund.kind == "CURRENCY" else "Each"
    balance_id = f"balance-{fund.account}-{fund.currency}-{unit}"
    odd = sum(fund.id.encode()) % 2  # each of two places for a fact is used by half of the funds
    related = {
        "account": {
            "id": fund.account,
            "accountNumber": f"A-{fund.account}",
            "name": f"Customer {fund.account}",
            "currency": "GBP",
            "organizationId": fund.org,
        },
        "prepaidBalance": {
            "id": balance_id,
            "origSubscriptionId": fund.subscription,
            "uOM": unit if odd else None,
        },
        "vpSummary": {"billingTiming": fund.timing, "uom": None if odd else unit},
        "source": {
            "prepaymentUnitType" if odd else "commitmentType": fund.kind,
            "isRollover": fund.rolls_over,
            "rolloverPeriods": fund.rollover_periods,
        }
        if fund.has_source
        else None,
    }
    return {
        "id": fund.id,
        "accountId": fund.account,
        "prepaidBalanceId": balance_id,
        "fundedBalance": fund.funded,
        "balance": fund.balance,
        "fundingPrice": fund.price,
        "startDate": fund.start.isoformat(),
        "endDate": fund.end.isoformat(),
        "fundSourceType": fund.source_type,
        "priority": 50,
        "rolloverCount": fund.rollover_count or None,
        "createdById": SYSTEM,
        "createdDate": LONG_AGO.isoformat(),
        "updatedDate": fund.updated.isoformat(),
        "deleted": fund.deleted or None,
        **{name: value for name, value in related.items() if name.lower() in expand},
    }


def _transaction(transaction):
    return {
        "id": transaction.id,
        "fundId": transaction.fund_id,
        "amount": transaction.amount,
        "transactionDate": transaction.on.isoformat(),
        "transactionSourceType": transaction.source_type,
        "prepaidBalanceTransactionType": transaction.type,
        "createdById": transaction.user,
        "createdDate": transaction.created.isoformat(),
    }


def _without_nulls(document):
    return {
        name: _without_nulls(value) if isinstance(value, dict) else value
        for name, value in document.items()
        if value is not None
    }
