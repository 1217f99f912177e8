"""A program written for Zuora. It runs in the SDK's own environment, and prints what it saw."""

import json
import runpy
import sys
from datetime import date
from pathlib import Path

zuora, client = runpy.run_path(Path(__file__).parents[1] / "sdk.py")["sign_in"](*sys.argv[1:])
funds, queries = client.prepaid_with_drawdown_api(), client.object_queries_api()


def deplete(key=None, **body):
    request = zuora.POSTDepleteFundRequestType(**body)
    return funds.deplete_funds(request, idempotency_key=key, accept_encoding="gzip")


def outcomes(reply):
    return [[each.fund_id, each.status, each.deplete_date] for each in reply.fund_ids]


def refusal(**body):
    try:
        deplete(**body)
    except zuora.exceptions.ApiException as error:
        return [error.status, error.data.to_dict()]
    raise AssertionError("not refused")


def paged(query, *fields, **options):
    """The fields of every object, fetched one page of one at a time."""
    page = query(page_size=1, **options)
    objects = page.data
    while page.next_page:
        page = query(page_size=1, cursor=page.next_page, **options)
        objects += page.data
    return [[getattr(each, field) for field in fields] for each in objects]


first = deplete("close-january", fund_ids=["a", "nobody"])
option = zuora.POSTDepleteFundRequestTypeDepleteOptionsInner(
    fund_id="b", deplete_quantity=12.5, deplete_date=date(2026, 1, 20)
)
seen = {
    "in full": outcomes(first),
    "in part": outcomes(deplete(deplete_options=[option])),
    "replayed": deplete("close-january", fund_ids=["a", "nobody"]).to_dict() == first.to_dict(),
    "funds": paged(queries.query_prepaid_balance_funds, "id", "balance", "expired"),
    "balances": paged(queries.query_prepaid_balances, "total_fund", "balance"),
    "summaries": paged(queries.query_validity_period_summarys, "end_date", "remaining_balance"),
    "transactions": paged(
        queries.query_prepaid_balance_transactions,
        *("fund_id", "amount", "balance"),
        filter=["prepaidbalancetransactiontype.EQ:DEPLETION"],
    ),
    "days": paged(
        queries.query_daily_consumption_summarys,
        *("fund_id", "transaction_date", "daily_consumption_amount"),
        sort=["transactiondate.DESC"],
    ),
    "expanded": queries.query_prepaid_balance_fund_by_key(
        "b", expand=["vpsummary"]
    ).vp_summary.total_balance,
    "bad request": refusal(fund_ids=["a"], deplete_options=[option]),
}
client.api_client.default_headers["Authorization"] = "Bearer wrong"
seen["bad token"] = refusal(fund_ids=["a"])
print(json.dumps(seen, default=str))
