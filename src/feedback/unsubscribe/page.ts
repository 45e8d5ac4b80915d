// What a recipient sees. It has no script, and loads nothing. It never shows the address either,
// since a link is seen by scanners, and by whoever the message is forwarded to.
import { createHash } from "node:crypto";

const STYLE = `
:root { color-scheme: light dark; font: 1.0625rem/1.5 system-ui, sans-serif; }
body { margin: 0; padding: 18vh 1.5rem 2rem; }
main { max-width: 26rem; margin: auto; }
h1 { margin: 0 0 .75rem; font-size: 1.5rem; line-height: 1.25; font-weight: 600; }
p { margin: 0 0 1.5rem; }
button { width: 100%; padding: .8rem; border: 0; border-radius: .5rem; font: inherit;
  font-weight: 600; color: #fff; background: #1f5fbf; cursor: pointer; }
button:hover { background: #194e9d; }
button:focus-visible { outline: 3px solid #7fb0f5; outline-offset: 2px; }`;

const STYLE_HASH = createHash("sha256").update(STYLE).digest("base64");

const HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "content-security-policy": `default-src 'none'; style-src 'sha256-${STYLE_HASH}'; form-action 'self'; frame-ancestors 'none'`,
  "cache-control": "no-store",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
  "x-robots-tag": "noindex",
};

/** The form has no action, so it posts to the link itself, just as a mail provider does. */
const FORM = `<form method="post">
<input type="hidden" name="List-Unsubscribe" value="One-Click">
<button>Unsubscribe</button>
</form>`;

const PAGES = {
  ask: {
    status: 200,
    title: "Unsubscribe from these emails?",
    text: "This stops mailings like the one that brought you here, for the address that it was sent to.",
  },
  done: {
    status: 200,
    title: "You are unsubscribed",
    text: "You will get no more of these emails, apart from any already on their way. You can close this page.",
  },
  unknown: {
    status: 404,
    title: "This link does not work",
    text: "Part of it may be missing. Open it again from the email, or reply and ask the sender to remove you.",
  },
  unconfirmed: {
    status: 400,
    title: "Nothing has changed yet",
    text: "Press the button to unsubscribe.",
  },
  unavailable: {
    status: 503,
    title: "That did not work",
    text: "We could not reach our records, so nothing has changed. Please try again in a few minutes.",
  },
};

const WITH_FORM = new Set(["ask", "unconfirmed", "unavailable"]);

export function page(name: keyof typeof PAGES): Response {
  const { status, title, text } = PAGES[name];
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${STYLE}</style>
<main>
<h1>${title}</h1>
<p>${text}</p>
${WITH_FORM.has(name) ? FORM : ""}
</main>
</html>
`;
  return new Response(html, { status, headers: HEADERS });
}
