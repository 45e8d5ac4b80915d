// What a recipient sees. It has no script, and loads nothing. It never shows the address either,
// since a link is seen by scanners, and by whoever the message is forwarded to.
import { createHash } from "node:crypto";
import { LANGUAGES, type Language, type PageName } from "./languages.js";

const STYLE = `
:root { color-scheme: light dark; font: 1.0625rem/1.5 system-ui, sans-serif; }
body { margin: 0; padding: 18vh 1.5rem 2rem; }
main { max-width: 26rem; margin: auto; }
h1 { margin: 0 0 .75rem; font-size: 1.5rem; line-height: 1.25; font-weight: 600; }
p { margin: 0 0 1.5rem; }
.operator { margin-bottom: .5rem; font-weight: 600; overflow-wrap: anywhere; }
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
  vary: "accept-language",
  "x-content-type-options": "nosniff",
  "x-robots-tag": "noindex",
};

/** The form has no action, so it posts to the link itself, just as a mail provider does. */
const form = (label: string): string => `<form method="post">
<input type="hidden" name="List-Unsubscribe" value="One-Click">
<button>${label}</button>
</form>`;

const STATUS: Readonly<Record<PageName, number>> = {
  ask: 200,
  done: 200,
  unknown: 404,
  unconfirmed: 400,
  unavailable: 503,
};

const WITH_FORM = new Set<PageName>(["ask", "unconfirmed", "unavailable"]);

const escaped = (text: string): string =>
  text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

/** `operator` is the name by which recipients know whoever sent the mail. */
export function page(name: PageName, language: Language, operator: string | undefined): Response {
  const {
    button,
    [name]: [title, text],
  } = LANGUAGES[language];
  const shownName = escaped(operator ?? "");
  const html = `<!doctype html>
<html lang="${language}">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}${shownName && ` · ${shownName}`}</title>
<style>${STYLE}</style>
<main>
${shownName && `<p class="operator" translate="no"><bdi>${shownName}</bdi></p>`}
<h1>${title}</h1>
<p>${text}</p>
${WITH_FORM.has(name) ? form(button) : ""}
</main>
</html>
`;
  const headers = { ...HEADERS, "content-language": language };
  return new Response(html, { status: STATUS[name], headers });
}
