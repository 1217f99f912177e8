import msgspec

from tasks.ledger.importing import ImportSummary
from worker.documents import import_document


def test_a_summary_that_a_sync_stored_in_part_still_gives_every_count():
    stored, whole = msgspec.json.decode('{"created": 2}', type=ImportSummary), ImportSummary(2)
    assert stored.counts == whole.counts
    assert (stored.counts["created"], stored.counts["missing"]) == (2, 0)
    assert import_document(stored) == import_document(whole)
