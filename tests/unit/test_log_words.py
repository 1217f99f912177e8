from worker.log_words import details


def test_a_process_is_told_in_reading_order_with_its_amounts_grouped():
    data = {
        "processId": "abc",
        "recognized": {"USD": "-1234567.50", "JPY": "0"},
        "counts": {"failed": 0, "success": 1200, "total": 1200},
        "reason": "1000",
        "through": None,
        "kind": "reverse",
    }
    assert list(details(data)) == [
        ("Kind", "reverse"),
        ("Counts", "total 1,200, success 1,200"),
        ("Recognised", "JPY 0, USD -1,234,567.50"),
        ("Reason", "1000"),
        ("Process ID", "abc"),
    ]


def test_a_close_has_a_line_for_each_currency():
    totals = [{"closing": "0.00", "currency": "EUR", "opening": "1000.00"}]
    assert list(details({"totals": totals, "forced": False, "looseEnds": []})) == [
        ("Forced", "no"),
        ("Totals in EUR", "opening 1,000.00, closing 0.00"),
    ]


def test_long_lists_of_funds_and_of_reasons_say_how_many_are_left_out():
    before = [{"reason": reason, "fundIds": list("abc")} for reason in (None, "Dispute", "Audit")]
    assert list(details({"before": before}, listed=2)) == [
        ("Funds", "a, b and 1 more"),
        ("Funds", "a, b and 1 more (held for: Dispute)"),
        ("Other reasons for a hold", "1"),
    ]
