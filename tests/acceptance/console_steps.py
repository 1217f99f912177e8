"""What a person does on a console page, and where they look."""

import csv
from pathlib import Path


def sign_in(page, client_id, secret):
    page.get_by_label("Client ID").fill(client_id)
    page.get_by_label("Client secret").fill(secret)
    page.keyboard.press("Enter")


def press(page, name):
    """The button or link with exactly this name."""
    button, link = (page.get_by_role(role, name=name, exact=True) for role in ("button", "link"))
    button.or_(link).click()


def figure(page, label):
    """The value beside a label, in a tile or a list of facts."""
    return page.locator(f"dt:text-is('{label}') + dd")


def heading(page):
    return page.get_by_role("heading", level=1)


def next_step(page):
    return page.locator("[aria-current=step] h2")


def export(*rows, more=""):
    """A fund export. A row is ID, balance, start and end; each fund is 100 units for 100.00."""
    lines = (f"{id},account-{id},100,100.00,{','.join(map(str, rest))}" for id, *rest in rows)
    header = f"ID,Account ID,Funded Balance,Funding Price,Balance,Start Date,End Date{more}"
    return "\n".join([header, *lines, ""])


def upload(page, name, content):
    file = {"name": name, "mimeType": "text/csv", "buffer": content.encode()}
    page.locator("[type=file]").set_input_files(file)
    press(page, "Upload and check")


def confirm(page, button, reason):
    page.get_by_label("Reason").fill(reason)
    page.get_by_role("button", name=button, exact=True).click()


def saved(page, name):
    """The path of the file that a link gives."""
    with page.expect_download() as download:
        press(page, name)
    return Path(download.value.path())


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
