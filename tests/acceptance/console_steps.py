"""What a person does on a console page, and where they look."""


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
