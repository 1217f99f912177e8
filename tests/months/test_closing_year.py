import pytest

from tests.months.closing_year import ClosingYear


def test_closed_periods_stand_still_through_half_a_year_of_mishaps(site):
    year = ClosingYear(site, seed=1)
    year.play(months=6)
    assert year.seen >= {"closed", "reopened", "relabelled", "posted late", "undone", "voided"}


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2, 8))
def test_they_stand_still_through_whole_years(site, seed):
    ClosingYear(site, seed).play()
