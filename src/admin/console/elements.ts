// The small parts that pages are made of. `html` escapes every value that is not itself made by
// `html`, and nothing in the console calls `raw`, so text from mail cannot become markup.
import { randomUUID } from "node:crypto";
import { domainToUnicode } from "node:url";
import { html } from "hono/html";
import { formatDuration } from "../../base/clock.js";
import { printable } from "../../base/log/printable.js";
import { formatUtc } from "../../base/wording.js";

export type Html = ReturnType<typeof html>;
export type Content = Html | string | false | undefined | readonly Content[];

/** A status colour. Each also has its own icon, and is always shown with words. */
export type Tone = "good" | "warn" | "bad" | "idle";

export const URGENCY: readonly Tone[] = ["bad", "warn", "idle", "good"];

const MARKS: Readonly<Record<Tone, string>> = {
  good: "M8 1.5a6.5 6.5 0 1 0 0 13 6.5 6.5 0 0 0 0-13ZM5.2 8.2l2 2 3.7-4.1",
  warn: "M8 1.8 1.2 13.8h13.6ZM8 6.4v3.2M8 11.7v.1",
  bad: "M5.3 1.5h5.4l3.8 3.8v5.4l-3.8 3.8H5.3l-3.8-3.8V5.3ZM5.8 5.8l4.4 4.4M10.2 5.8l-4.4 4.4",
  idle: "M8 1.5a6.5 6.5 0 1 0 0 13 6.5 6.5 0 0 0 0-13ZM8 7.2a.8.8 0 1 0 0 1.6.8.8 0 0 0 0-1.6Z",
};

export const mark = (tone: Tone): Html =>
  html`<svg class="mark ${tone}" viewBox="0 0 16 16" aria-hidden="true">
    <path d="${MARKS[tone]}" />
  </svg>`;

export const badge = (tone: Tone, label: string): Html =>
  html`<span class="badge ${tone}">${mark(tone)}${label}</span>`;

export const capitalised = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

/** Shows text from mail, a server or DNS. `<bdi>` stops it from reordering the text around it. */
export const untrusted = (text: string): Html => html`<bdi>${printable(text)}</bdi>`;

/**
 * Spells an international domain, or an address at one, as people write it. The ASCII form follows,
 * since DNS needs it and it tells apart names that look alike.
 */
export function readableName(name: string): string {
  const at = name.lastIndexOf("@") + 1;
  const domain = name.slice(at);
  const unicode = /(?:^|\.)xn--/i.test(domain) && domainToUnicode(domain);
  return unicode ? `${name.slice(0, at)}${unicode} (${domain})` : name;
}

/** Shows a message that was written for the terminal, with its `commands` set as code. */
export const prose = (text: string): Content =>
  printable(text)
    .split(/`([^`]+)`/)
    .map((part, index) => (index % 2 === 1 ? html`<code>${part}</code>` : part));

const utc = (at: number): string => `${formatUtc(at, "second")} UTC`;

const time = (at: number, label: string): Html =>
  html`<time datetime="${new Date(at).toISOString()}" title="${utc(at)}">${label}</time>`;

export const moment = (at: number): Html => time(at, utc(at));

export const ago = (at: number, now: number): Html =>
  time(at, `${formatDuration(Math.max(0, now - at))} ago`);

export function hidden(fields: Readonly<Record<string, string | undefined>>): Content {
  return Object.entries(fields).map(
    ([name, value]) =>
      value !== undefined && html`<input type="hidden" name="${name}" value="${value}" />`,
  );
}

/** A POST form with its CSRF token. After the action, the browser returns to the page `here`. */
export function postForm(
  { csrf, here }: { readonly csrf: string; readonly here?: string },
  action: string,
  content: Content,
): Html {
  // A viewer's pages have no token, and show their controls disabled.
  if (csrf === "") return html`<form><fieldset disabled>${content}</fieldset></form>`;
  return html`<form method="post" action="${action}">
    ${hidden({ csrf, back: here, formId: randomUUID() })}${content}
  </form>`;
}

export function textBox(label: string, name: string, value = "", example = ""): Html {
  return html`<label class="field">
    <span>${label}</span>
    <input
      name="${name}"
      value="${value}"
      placeholder="${example}"
      autocapitalize="none"
      spellcheck="false"
    />
  </label>`;
}

export function heading(title: Content, lead: Content, actions?: Content): Html {
  return html`<header class="heading">
    <div>
      <h1>${title}</h1>
      <p>${lead}</p>
    </div>
    ${actions && html`<div class="actions">${actions}</div>`}
  </header>`;
}

export function card(title: Content, content: Content, aside?: Content): Html {
  return html`<section class="card">
    <header>
      <h2>${title}</h2>
      ${aside}
    </header>
    ${content}
  </section>`;
}

export function emptyState(title: string, nextStep: Content): Html {
  return html`<section class="card empty">
    <h2>${title}</h2>
    <p>${nextStep}</p>
  </section>`;
}

export function callout(tone: Tone, text: string, details: readonly string[] = []): Html {
  return html`<div class="callout ${tone}" role="${tone === "bad" ? "alert" : "status"}">
    ${mark(tone)}
    <div>${[text, ...details].map((line) => html`<p>${prose(line)}</p>`)}</div>
  </div>`;
}

/** Names and their values. A row with no value is left out. */
export function facts(rows: readonly (readonly [string, Content])[]): Html {
  const present = rows.filter(([, value]) => Boolean(value));
  return html`<dl class="facts">
    ${present.map(
      ([name, value]) =>
        html`<dt>${name}</dt>
          <dd>${value}</dd>`,
    )}
  </dl>`;
}

export const nextPage = (address: string | undefined, label = "Next page"): Content =>
  address && html`<p class="pager"><a class="button" rel="next" href="${address}">${label}</a></p>`;
