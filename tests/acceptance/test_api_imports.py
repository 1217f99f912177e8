from tests.acceptance.api_client import FUNDS, Api, reason

pytest_plugins = ["tests.acceptance.api_fixtures"]


def row(id, balance=100, **more):
    figures = {"fundedBalance": 100, "balance": balance, "fundingPrice": 100}
    dates = {"startDate": "2026-01-01", "endDate": "2026-02-01"}
    return {"id": id, "accountId": "acme", **figures, **dates, **more}


def load(api, *rows, **options):
    return api.post(FUNDS, {"funds": rows, **options})


def test_a_conflict_is_listed_reported_and_corrected(api):
    load(api, row("a", accountName="Acme"), row("b"))
    api.deplete("a")
    second = load(api, row("a", 30), complete=True)
    assert (second["conflicts"], second["missing"], second["held"]) == (1, 1, 1)
    listed = api.get("/v1/conflicts")["conflicts"]
    assert [(c["fundId"], c["cause"], c["accountName"]) for c in listed] == [
        ("a", "overtaken", "Acme"),
        ("b", "absent", "Acme"),
    ]
    report = api.get(f"/v1/imports/{second['importId']}/report")["rows"]
    assert [(each["row"], each["fundId"]) for each in report] == [(1, "a"), (None, "b")]

    assert load(api, row("a", 30), correct=True, dryRun=True)["importId"] is None
    assert api.fund("a")["balance"] == 0
    load(api, row("a", 30), correct=True)
    api.post("/v1/conflicts/dismiss", {"fundIds": ["b"], "reason": "It is right here"})

    assert api.get("/v1/conflicts")["conflicts"] == []
    assert api.deplete("a", "b")["recognized"] == {"USD": 130}


def test_an_import_is_undone_once_per_key_and_only_within_its_scope(api):
    first, second = (load(api, row(id, endDate=None))["importId"] for id in "ab")
    page = api.get("/v1/imports", pageSize=1)
    assert [each["importId"] for each in page["data"]] == [second]
    assert api.get("/v1/imports", cursor=page["nextPage"])["data"][0]["importId"] == first
    undo, why = f"/v1/imports/{second}/undo", {"reason": "The wrong list"}
    stranger = Api(api.site, api.url)
    stranger.get(f"/v1/imports/{second}", 404)
    stranger.get(f"/v1/imports/{second}/report", 404)
    stranger.post(undo, why, 404)
    api.colleague(role="read").post(undo, why, 403)

    done = api.post(undo, why, headers={"Idempotency-Key": "k"})

    assert done["withdrawn"] == 1
    assert api.post(undo, why, headers={"Idempotency-Key": "k"}) == done
    assert "already undone" in reason(api.post(undo, why, None))[1]
    assert api.get(f"/v1/imports/{second}")["undoReason"] == "The wrong list"
    assert [each["id"] for each in api.query("prepaid-balance-funds")] == ["a"]


def test_the_log_is_read_on_from_a_cursor_and_only_by_its_entity(api):
    for id in "abc":
        load(api, row(id))
    page = api.get("/v1/events", type="import", pageSize=2)
    rest = api.get("/v1/events", type="import", cursor=page["nextPage"])
    assert (len(page["events"]), len(rest["events"]), "nextPage" in rest) == (2, 1, False)
    idle = api.get("/v1/events", cursor=rest["cursor"])
    assert (idle["events"], idle["cursor"]) == ([], rest["cursor"])

    stranger = Api(api.site, api.url)
    assert stranger.get("/v1/events", type="import")["events"] == []
    stranger.get("/v1/events", 400, cursor=rest["cursor"])
