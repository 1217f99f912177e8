"""Small files that a second month or an ordinary export brings, each with its right result."""

import csv
import hashlib
from datetime import date
from decimal import Decimal

import pytest

HEADER = "ID,Account ID,Funded Balance,Balance,Funding Price,Start Date,End Date"
JANUARY = "2026-01-01,2026-02-01"


class Desk:
    """The commands, with this process for their worker."""

    def __init__(self, site):
        self.site, self.cli = site, site.cli

    def write(self, *rows, more="", header=HEADER, name="funds.csv"):
        (self.site.folder / name).write_text("\n".join([header + more, *rows, ""]))
        return name

    def load(self, *rows, flags=(), status=0, **how):
        return self.cli("import", self.write(*rows, **how), *flags, "--json", status=status)

    def run(self, *command):
        process_id = self.cli(*command, "--no-wait", "--json")["processId"]
        self.site.drain()
        self.site.assert_sound()
        return self.site.process(process_id)

    def expire(self):
        return self.run("expire", "--through", "2026-01-31", "--yes")

    def breakage(self):
        report = self.cli("report", "--from", "2025-01-01", "--to", "2026-12-31", "--json")
        return {currency: amount for currency, amount in report["recognized"].items() if amount}


@pytest.fixture
def desk(site):
    return Desk(site)


def warned(summary, *words):
    return any(all(word in warning for word in words) for warning in summary["warnings"])


def test_a_reversed_fund_takes_corrected_figures(desk):
    desk.load(*(f"{id},acme,100,100,100,{JANUARY}" for id in "abc"))
    reversal = desk.run("reverse", desk.expire().id, "--reason", "Old figures", "--yes")
    corrected = (f"a,acme,100,60,100,{JANUARY}", f"b,acme,0,0,0,{JANUARY}")
    assert desk.load(*corrected, f"c,acme,100,100,80,{JANUARY}")["updated"] == 3
    desk.cli("release", "--reversal", reversal.id)
    desk.expire()
    assert desk.breakage() == {"USD": 140}


def test_one_real_change_stands_out_in_a_file_exported_again(desk):
    same = [f"f{n},a{n},100,100,100,{JANUARY}" for n in range(24)]
    desk.load(*same, f"late,acme,100,100,100,{JANUARY}")
    desk.expire()
    changed = (*same, f"late,acme,100,30,100,{JANUARY}")

    summary = desk.load(*changed, flags=["--strict", "--report", "left.csv"], status=1)

    assert (summary["unchanged"], summary["conflicts"]) == (24, 1)
    assert warned(summary, "'late'", "Balance is 30 in the file and was 100", "--correct")
    with (desk.site.folder / "left.csv").open() as file:
        assert [(each["row"], each["fundId"]) for each in csv.DictReader(file)] == [("26", "late")]
    assert "USD 100.00 at stake" in desk.cli("conflicts", "list").stdout
    assert desk.load(*changed, flags=["--correct", "--strict"])["corrected"] == 1
    assert desk.expire().recognized == {"USD": 30}
    assert desk.breakage() == {"USD": 2430}
    assert desk.cli("conflicts", "list", "--json")["conflicts"] == []


def test_a_fund_missing_from_the_export_is_named_and_with_complete_held(desk):
    desk.load(f"kept,acme,100,100,100,{JANUARY}", f"lost,acme,900,900,900,{JANUARY}")
    summary = desk.load(second := f"kept,acme,100,40,100,{JANUARY}")
    assert warned(summary, "1 open fund", "USD 900.00", "'lost'", "--complete")
    assert (summary["missing"], summary["held"]) == (1, 0)
    assert desk.load(second, flags=["--complete"])["held"] == 1
    assert desk.expire().recognized == {"USD": 40}


def test_a_new_row_marked_as_deleted_makes_no_fund(desk):
    header = "id,accountid,fundedbalance,balance,fundingprice,startdate,enddate,deleted"
    rows = f"a,acme,100,100,100,{JANUARY},false", f"b,acme,900,900,900,{JANUARY},true"
    assert desk.load(*rows, header=header)["deleted"] == 1
    assert desk.expire().recognized == {"USD": 100}


def test_an_overdrawn_balance_counts_as_nothing_left(desk):
    desk.load(f"a,acme,100,60,100,{JANUARY}", f"b,bolt,100,50,100,{JANUARY}")
    summary = desk.load(f"a,acme,100,-5,100,{JANUARY}", f"b,bolt,100,20,100,{JANUARY}")
    assert warned(summary, "'a'", "counts as 0")
    assert desk.expire().recognized == {"USD": 20}


def test_a_fund_whose_end_date_is_emptied_never_lapses(desk):
    desk.load(f"a,acme,100,100,100,{JANUARY}")
    summary = desk.load("a,acme,100,100,100,2026-01-01,", "b,bolt,50,50,50,2026-01-01,")
    assert warned(summary, "End Date", "never")
    assert desk.expire().total == 0


def test_a_wrong_first_currency_is_corrected(desk):
    desk.load(row := f"a,acme,100,100,100,{JANUARY}")
    assert desk.load(row, flags=["--currency", "EUR"])["conflicts"] == 1
    assert desk.load(row, flags=["--currency", "EUR", "--correct"])["corrected"] == 1
    assert desk.expire().recognized == {"EUR": 100}


def test_a_fund_that_never_lapses_is_depleted_today(desk):
    desk.load("a,acme,100,100,100,2026-01-01,9999-12-31")
    [result] = desk.site.results(desk.run("deplete", "a").id)
    assert result.on == desk.site.scalar("SELECT CAST(now() AT TIME ZONE 'UTC' AS date)")


def test_what_the_source_has_expired_itself_is_said_to_count_as_used(desk):
    desk.load(f"a,acme,100,60,100,{JANUARY}")
    summary = desk.load(f"a,acme,100,0,100,{JANUARY},60", more=",Expired")
    assert warned(summary, "already expired 60", "counts as used")


def test_an_import_rounds_anew_under_a_changed_rule(desk):
    row, more = f"a,acme,3,1,100,{JANUARY},JPY,66", ",Currency,Consumption Amount"
    assert warned(desk.load(row, more=more), "ours is 67 JPY")
    desk.site.configure(rounding="JPY=down")
    assert not warned(desk.load(row, more=more), "ours is")
    assert desk.expire().recognized == {"JPY": 34}


def test_a_preview_counts_a_lapsed_fund_of_another_source_type(desk):
    rows = f"a,acme,100,100,100,{JANUARY},CHARGE", f"b,acme,900,900,900,{JANUARY},ORDER_LINE_ITEM"
    desk.load(*rows, more=",FundSourceType")
    said = desk.cli("expire", "--through", "2026-01-31", "--dry-run").stdout
    assert "USD 900.00" in said
    assert "not depletable" in said.lower()


def test_json_lines_from_a_data_query_are_read(desk):
    fields = '"id":"a","accountid":"acme","fundedbalance":100,"balance":40,"fundingprice":50'
    line = f'{{{fields},"startdate":"2026-01-01","enddate":"2026-02-01"}}'
    desk.load(header=line, name="funds.jsonl")
    assert desk.expire().recognized == {"USD": 20}


def test_times_of_day_are_refused_with_the_flag_that_takes_them(desk):
    desk.site.configure(timezone="America/New_York")
    rows = "a,acme,1,1,1,2026-03-01T05:00:00Z,2026-04-01T05:00:00Z", "b,acme,1,1,1,"
    rows = rows[0], rows[1] + "2026-03-04T02:22:09Z,2026-04-01"
    assert "--ignore-times" in desk.load(*rows, status=2)["reasons"][0]["message"]
    desk.load(*rows, flags=["--ignore-times"])
    assert desk.site.sql("SELECT start_date, end_date FROM fund ORDER BY 1") == [
        (date(2026, 3, 1), date(2026, 4, 1)),
        (date(2026, 3, 3), date(2026, 4, 1)),
    ]


def test_a_withdrawn_currency_still_expires(desk):
    desk.load("a,acme,100,40,100,2025-01-01,2026-01-01,BGN", more=",Currency")
    assert desk.expire().recognized == {"BGN": 40}


def test_the_residue_of_floats_is_rounded_away(desk):
    residues = "17.9699999999999988631316", "0.09999999999999432", "-5.684341886080802e-14"
    desk.load(*(f"f{n},acme,100,{each},100,{JANUARY}" for n, each in enumerate(residues)))
    assert desk.site.balances() == {"f0": Decimal("17.97"), "f1": Decimal("0.1"), "f2": 0}


def test_a_fund_of_one_day_with_an_inclusive_end_gets_no_warning(desk):
    summary = desk.load("a,acme,10,10,10,2026-03-05,2026-03-05", flags=["--end-date", "inclusive"])
    assert (summary["created"], summary["warnings"]) == (1, [])


def test_an_import_is_on_record_and_its_undo_is_in_the_log(desk):
    desk.load(f"a,acme,100,100,100,{JANUARY}")
    before = desk.cli("export").stdout
    wrong = desk.load(f"a,acme,100,5,100,{JANUARY}", f"b,acme,1,1,1,{JANUARY}", name="wrong.csv")
    short = wrong["importId"][:8]
    record = desk.cli("imports", "show", short, "--json")
    digest = hashlib.sha256((desk.site.folder / "wrong.csv").read_bytes()).hexdigest()
    assert (record["fileName"], record["sha256"]) == ("wrong.csv", digest)
    assert "1 created, 1 updated" in desk.cli("imports", "show", short).stdout

    undo = "imports", "undo", short, "--reason", "=Another entity's file"
    assert "add --yes" in desk.cli(*undo, status=2).stderr
    assert "1 fund withdrawn, 1 put back" in desk.cli(*undo, "--yes").stdout

    assert desk.cli("export").stdout == before
    assert "wrong.csv (undone)" in desk.cli("imports", "list").stdout
    assert "already undone" in desk.cli(*undo, "--yes", status=2).stderr
    log = desk.cli("log", "--type", "import", "--json")["events"]
    assert [each["type"] for each in log] == ["import.finished"] * 2 + ["import.undone"]
    assert "Reason: =Another entity's file" in desk.cli("log", "--limit", 1).stdout
    assert desk.cli("log", "--cursor", log[1]["id"], "--json")["events"] == log[2:]


def test_a_report_cannot_overwrite_the_file_to_import(desk):
    refusal = desk.load(f"a,acme,1,1,1,{JANUARY}", flags=["--report", "funds.csv"], status=2)
    assert "would overwrite" in refusal["reasons"][0]["message"]
