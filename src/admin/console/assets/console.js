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

/** Whether the user has focused, opened or selected something, which a refresh would undo. */
function isInUse(region) {
  return region.querySelector(":focus-visible, details[open]") || !getSelection().isCollapsed;
}

/** XMLHttpRequest gives a parsed document, so no text is ever handed to an HTML sink. */
function refresh() {
  const live = document.getElementById("live");
  if (document.hidden || isInUse(live)) return;
  const request = new XMLHttpRequest();
  request.open("GET", location.href);
  request.setRequestHeader("X-Refresh", "1");
  request.responseType = "document";
  request.timeout = REFRESH_INTERVAL;
  request.addEventListener("loadend", () => {
    const fresh = request.response?.getElementById("live");
    if (!fresh && request.status === 200) return location.reload();
    const stale = document.getElementById("stale");
    const cause = request.response?.querySelector("#content h1")?.textContent;
    stale.querySelector("b").textContent = cause ?? "The relay has stopped answering";
    stale.hidden = Boolean(fresh);
    document.title = fresh ? request.response.title : "No answer · Sealpost";
    if (fresh && !isInUse(live)) live.replaceWith(fresh);
  });
  request.send();
}

if (document.getElementById("live")) {
  setInterval(refresh, REFRESH_INTERVAL);
  document.addEventListener("visibilitychange", refresh);
}
