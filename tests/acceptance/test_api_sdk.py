from pathlib import Path

from tests.acceptance.api_client import reason
from tests.harness import fund
from tests.sdk import run_with_sdk

pytest_plugins = ["tests.acceptance.api_fixtures"]


def test_zuoras_own_sdk_works_unchanged(api):
    api.load(fund("a", 1200, 400, account_id="x"), fund("b", 50, end="2026-03-01", account_id="x"))
    script = Path(__file__).with_name("api_sdk_script.py")

    seen = run_with_sdk(script, api.url, api.id, api.secret)

    (bad_request, why), (bad_token, unauthorized) = seen.pop("bad request"), seen.pop("bad token")
    assert (bad_request, reason(why)) == (400, (20, "Give fundIds or depleteOptions, not both."))
    assert (bad_token, "token is unknown" in unauthorized["message"]) == (401, True)
    assert seen == {
        "in full": [["a", "success", "2026-01-31"], ["nobody", "failed", None]],
        "in part": [["b", "success", "2026-01-20"]],
        "replayed": True,
        "funds": [["a", 0, 400], ["b", 37.5, 12.5]],
        "balances": [[1250, 37.5]],
        "summaries": [["2026-02-01", 0], ["2026-03-01", 37.5]],
        "transactions": [["a", -400, 50], ["b", -12.5, 37.5]],
        "days": [["a", "2026-01-31", 400], ["b", "2026-01-20", 12.5], ["a", "2026-01-01", 800]],
        "expanded": 50,
    }
