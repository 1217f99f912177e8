import pytest

from tests.months.year import Year

CHANGES = {"use", "top_up", "extend", "extend after expiry", "refund", "delete", "move"}
CONFLICTS = {"overtaken", "moved", "deleted", "absent"}
REMEDIES = {"voided", "reversed", "undone", "undone after a run"}


def test_twelve_months_of_a_source_system_agree_with_exact_fractions(site):
    year = Year(site, seed=1)
    year.play()
    assert year.seen == CHANGES | CONFLICTS | REMEDIES


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2, 22))
def test_other_years_agree_too(site, seed):
    Year(site, seed).play()
