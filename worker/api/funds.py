"""Routes that use funds and hold them."""

from fastapi import APIRouter, Request

from tasks.actions.hold import hold, release
from tasks.ledger.drawdown import draw_down
from worker.api import replies, requests
from worker.api.access import TheCaller, TheRuntime
from worker.api.openapi import described
from worker.api.parsing import read_body
from worker.api.patience import patiently
from worker.api.replies import JsonReply
from worker.documents import hold_document

# An ID may have a slash in it.
_HOLD = "/prepaid-balance-funds/{id:path}/hold"

routes = APIRouter(prefix="/v1", tags=["Funds"])


@routes.put(_HOLD, **described({200: replies.Holds}, requests.HoldRequest))
async def hold_fund(id: str, request: Request, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Keep a fund from being depleted. A new reason replaces the old."""
    body = await read_body(request, requests.HoldRequest)
    held = await patiently(hold, runtime, caller, [id], body.reason)
    return JsonReply(hold_document(held, held=True))


@routes.delete(_HOLD, **described({200: replies.Holds}))
async def release_fund(id: str, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Let a fund be depleted again."""
    return JsonReply(hold_document(await patiently(release, runtime, caller, [id]), held=False))


@routes.post(
    "/prepaid-balances/{id:path}/drawdowns",
    **described({200: replies.Drawdown}, requests.DrawdownRequest),
)
async def create_drawdown(
    id: str, request: Request, runtime: TheRuntime, caller: TheCaller
) -> JsonReply:
    """Take a quantity from the funds valid on a date: by priority, start date, creation and ID."""
    body = await read_body(request, requests.DrawdownRequest)
    drawn = await patiently(draw_down, runtime, caller, id, body.quantity, body.date)
    funds = [
        replies.DrawnFund(fundId=fund_id, quantity=quantity, recognizedAmount=recognized)
        for fund_id, quantity, recognized in drawn.parts
    ]
    return JsonReply(
        replies.Drawdown(
            success=True, date=drawn.on, currency=drawn.currency, funds=funds, overage=drawn.overage
        )
    )
