// Conveniences only: every page and action also works without this file.
"use strict";

const all = (selector, root = document) => [...root.querySelectorAll(selector)];

// The element with this ID in a fresh copy of a page. If the sign-in has ended, or another tab has
// switched entity, the whole page is out of date.
async function fetchPart(address, id) {
  const reply = await fetch(address);
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  const [was, is] = [document, page].map((each) => each.querySelector(".identity"));
  if (reply.redirected || (is && !is.isEqualNode(was))) location.reload();
  const part = page.getElementById(id);
  if (!part) throw new Error(`The server answered ${reply.status}.`);
  return part;
}

// Changes only what differs, so that focus, selection and scrolling stay where they are.
function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE || old.nodeName !== fresh.nodeName) {
    old.replaceWith(fresh);
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  const before = [...old.childNodes];
  const after = [...fresh.childNodes];
  after.forEach((node, place) => (before[place] ? update(before[place], node) : old.append(node)));
  before.slice(after.length).forEach((node) => node.remove());
}

async function keepFresh(live) {
  while (live.dataset.refreshSeconds) {
    await new Promise((resume) => setTimeout(resume, live.dataset.refreshSeconds * 1000));
    if (document.hidden) continue;
    const fresh = await fetchPart(location.href, live.id).catch(() => null);
    document.getElementById("offline").hidden = fresh !== null;
    if (fresh) update(live, fresh);
    enableControls();
  }
}

function enableControls() {
  all("[data-select-all], [data-back]").forEach((control) => (control.hidden = false));
  for (const button of all("[data-needs]")) {
    const ticked = document.querySelector(`[data-status="${button.dataset.needs}"]:checked`);
    button.disabled = !ticked && button.form.elements.which?.value !== "matching";
  }
}

document.addEventListener("change", ({ target }) => {
  if (target.matches("[data-select-all]")) {
    all("[data-status]", target.form).forEach((box) => (box.checked = target.checked));
  }
  enableControls();
});

// A preview cannot be confirmed once the values that it was made from have been edited.
document.addEventListener("input", ({ target }) => {
  const outdated = target.form?.dataset.outdates;
  if (outdated) document.getElementById(outdated).disabled = true;
});

document.addEventListener("click", ({ target }) => {
  if (target.matches("[data-back]")) history.back();
});

// A large file takes a while to send, and a plain form would show nothing meanwhile.
function upload(form) {
  const [bar, button, alert] = ["progress", "button", "[role=alert]"].map((s) => form.querySelector(s));
  const show = (sending, fault = "") => {
    [bar.hidden, button.disabled, alert.hidden, alert.textContent] = [!sending, sending, !fault, fault];
  };
  const limit = Number(form.dataset.uploadBytes);
  if (form.elements.file.files[0].size > limit) {
    return show(false, `The file is over ${limit / 2 ** 20} MB. Zip it, or split it.`);
  }
  const request = new XMLHttpRequest();
  request.upload.onprogress = ({ loaded, total }) => (bar.value = loaded / total);
  request.onerror = () => show(false, "The file did not arrive, so nothing was changed. Try again.");
  request.onload = () => {
    const said = request.response?.querySelector("[role=alert]")?.textContent;
    show(false, request.status < 400 ? "" : said || `The server answered ${request.status}.`);
    if (request.status < 400) location.assign(request.responseURL);
  };
  request.open("POST", form.action);
  request.responseType = "document";
  request.send(new FormData(form));
  show(true);
}

document.addEventListener("submit", (event) => {
  if (!event.target.dataset.uploadBytes) return;
  event.preventDefault();
  upload(event.target);
});

addEventListener("pageshow", enableControls);
all("#live").forEach(keepFresh);
for (const section of all("[data-load]")) {
  // If this fails, the section keeps its link to the same page.
  fetchPart(section.dataset.load, section.id).then((part) => section.replaceWith(part), () => {});
}
