"""Reads the stand-in with Zuora's SDK, in the SDK's own environment, and prints what it saw."""

import json
import runpy
import sys
from pathlib import Path

zuora, client = runpy.run_path(Path(__file__).parents[1] / "sdk.py")["sign_in"](*sys.argv[1:])
client.api_client.default_headers["Zuora-Version"] = "2025-08-12"
queries, unknown = client.object_queries_api(), set()


def checked(model):
    """The SDK sets aside each field that it does not know."""
    unknown.update(getattr(model, "additional_properties", ()))
    for value in vars(model).values():
        for each in value if isinstance(value, list) else [value]:
            if hasattr(each, "to_dict"):
                checked(each)
    return model


def deplete(key):
    request = zuora.POSTDepleteFundRequestType(fund_ids=["a", "nobody"])
    try:
        reply = checked(
            client.prepaid_with_drawdown_api().deplete_funds(request, idempotency_key=key)
        )
    except zuora.exceptions.ApiException as error:
        return error.status
    return [[each.fund_id, each.status] for each in reply.fund_ids or ()] or reply.success


def funds(**paging):
    expand = ["account", "prepaidbalance", "vpsummary", "source"]
    return checked(
        queries.query_prepaid_balance_funds(page_size=1, sort=["id.ASC"], expand=expand, **paging)
    )


first = funds()
seen = {
    "funds": [
        [each.id, each.balance, each.source.prepayment_unit_type or each.source.commitment_type]
        for each in (*first.data, *funds(cursor=first.next_page).data)
    ],
    "replies": [deplete(key) for key in "1234"],
    "transactions": [
        [each.amount, str(each.transaction_date)]
        for each in checked(queries.query_prepaid_balance_transactions(filter=["fundid.EQ:a"])).data
    ],
    "currencies": [each.currency for each in checked(queries.query_subscriptions()).data],
    "periods": [
        [str(each.end_date), each.status]
        for each in checked(
            client.accounting_periods_api().get_all_accounting_periods()
        ).accounting_periods
    ],
}
print(json.dumps(seen | {"unknown fields": sorted(unknown)}))
