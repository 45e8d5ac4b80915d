// Conveniences only: every page works without this file.
const REFRESH_INTERVAL = 15_000;

/** Copies a value. Plain HTTP has no clipboard API, so there the text is selected first. */
async function copy(value) {
  try {
    await navigator.clipboard.writeText(value.textContent);
    return true;
  } catch {
    getSelection().selectAllChildren(value);
    return document.execCommand("copy");
  }
}

async function pressCopy(button) {
  const outcome = (await copy(button.previousElementSibling)) ? "Copied" : "Selected";
  const say = (label, news) => {
    button.textContent = label;
    document.getElementById("announcer").textContent = news;
  };
  say(outcome, outcome);
  setTimeout(() => say("Copy", ""), 2000);
}

for (const button of document.querySelectorAll("[data-copy]")) {
  button.hidden = false;
  button.addEventListener("click", () => void pressCopy(button));
}

// An address with a ticket in it logs in by a POST, which this spares the visitor.
document.querySelector("[data-press]")?.click();

// A page that answers a POST takes a GET address in history, so that Back and Reload work.
const address = document.querySelector("[data-address]")?.dataset.address;
if (address) history.replaceState(null, "", address);

// The second half of a double click would cancel the first one's page while it loads.
document.addEventListener("click", (event) => {
  if (event.detail > 1 && event.target.closest("form[method=post] button")) event.preventDefault();
});

/** Whether the user has focused or selected something here, which replacing it would undo. */
function isInUse(part) {
  const selection = getSelection();
  const isSelected = !selection.isCollapsed && selection.containsNode(part, true);
  return isSelected || part.querySelector(":focus-visible") !== null;
}

/** The colour and the headings of the verdict, without the figures that change all the time. */
function gistOf(verdict) {
  const headings = [...verdict.querySelectorAll("h1, h2")].map((it) => it.textContent);
  return [verdict.className, ...headings].join().replace(/\d+/g, "");
}

/** Replaces each part that is not in use. A verdict that has changed is replaced in any case. */
function update(live, fresh) {
  const freshParts = [...fresh.children];
  if (freshParts.length !== live.children.length) return live.replaceWith(fresh);
  for (const [index, part] of [...live.children].entries()) {
    const next = freshParts[index];
    const hasNews = part.matches(".verdict") && gistOf(part) !== gistOf(next);
    if (isInUse(part) && !hasNews) continue;
    if (part.querySelector("details[open]"))
      next.querySelector("details")?.setAttribute("open", "");
    part.replaceWith(next);
  }
}

/** XMLHttpRequest gives a parsed document, so no text is ever handed to an HTML sink. */
function refresh() {
  if (document.hidden) return;
  const request = new XMLHttpRequest();
  request.open("GET", location.href);
  request.setRequestHeader("X-Refresh", "1");
  request.responseType = "document";
  request.timeout = REFRESH_INTERVAL;
  request.addEventListener("loadend", () => {
    const fresh = request.response?.getElementById("live");
    if (!fresh && request.status === 200) return location.reload();
    const [live, stale] = ["live", "stale"].map((id) => document.getElementById(id));
    const cause = request.response?.querySelector("#content h1")?.textContent;
    stale.querySelector("b").textContent = cause ?? "The relay has stopped answering";
    stale.hidden = Boolean(fresh);
    // An old verdict must not be taken for the present one.
    live.querySelector(".verdict").hidden = !fresh;
    document.title = fresh ? request.response.title : "No answer · Sealpost";
    if (fresh) update(live, fresh);
  });
  request.send();
}

if (document.getElementById("live")) {
  setInterval(refresh, REFRESH_INTERVAL);
  document.addEventListener("visibilitychange", refresh);
}
