"""The guides' commands work as printed and say what is shown, and no link is dead."""

import re
import shlex
import shutil

from tests.harness import ROOT

DOCS = ROOT / "docs"
BLOCKS = re.compile(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
THEY_ASK = ("expire", "void", "reverse", "period close", "period reopen", "imports undo")


def follow(site, page):
    """Run its commands, with a yes to each question, and return how many there were."""
    count = 0
    for commands, shown in BLOCKS.findall(page.read_text()):
        said = ""
        for line in re.findall(r"^fundsweep (.*)", commands, re.MULTILINE):
            words = [latest(site, word) for word in shlex.split(line, comments=True)]
            words += ["--yes"] if line.startswith(THEY_ASK) and "--dry-run" not in line else []
            run = site.cli(*words, status=int(line.endswith("# exit status 1")))
            said += " ".join((run.stdout + run.stderr).split()) + " "
            count += 1
        assert [line for line in shown.splitlines() if " ".join(line.split()) not in said] == []
    return count


def latest(site, word):
    table = {"PROCESS": "process", "IMPORT": "fund_import"}.get(word)
    return site.scalar(f"SELECT id FROM {table} ORDER BY key DESC LIMIT 1") if table else word


def prepare(site):
    for example in DOCS.glob("example-*.csv"):
        shutil.copy(example, site.folder)
    site.start_worker(1)


def test_the_guides_follow_each_other(site):
    prepare(site)
    for guide in ("first-month", "next-month", "mistakes"):
        assert follow(site, DOCS / f"{guide}.md") >= 9


def test_the_readme_closes_a_month(site):
    prepare(site)
    assert follow(site, ROOT / "README.md") == 4


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


def test_every_link_leads_somewhere():
    dead = []
    for page in (*ROOT.glob("*.md"), *DOCS.glob("*.md")):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                dead.append(f"{page.name}: {path}#{anchor}")
    assert dead == []
