// The layout that all pages share: the document head, the navigation and any notice.
import { html } from "hono/html";
import { callout, postForm, type Content, type Html } from "./elements.js";
import type { View } from "./page.js";
import type { Notice } from "./sessions.js";

const SECTIONS = [
  ["/", "Overview"],
  ["/domains", "Domains"],
  ["/dmarc", "DMARC"],
  ["/queue", "Queue"],
  ["/messages", "Search"],
  ["/suppression", "Suppression"],
  ["/verify", "Verify"],
  ["/audit", "Audit"],
] as const;

export interface FrameContext {
  readonly path: string;
  readonly hasDmarc: boolean;
  readonly by: string;
  readonly csrf: string;
  readonly notice: Notice | undefined;
}

const BRAND = html`<img src="/assets/icon.svg" alt="" width="24" height="24" />Sealpost`;

function page(title: string, body: Content): Html {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="color-scheme" content="light dark" />
        <title>${title} · Sealpost</title>
        <link rel="icon" href="/assets/icon.svg" />
        <link rel="stylesheet" href="/assets/console.css" />
        <script type="module" src="/assets/console.js"></script>
      </head>
      <body>
        ${body}
      </body>
    </html>`;
}

/** The layout for a visitor who has not logged in. It reveals nothing about this relay. */
export function bareFrame({ title, body }: View): Html {
  return page(
    title,
    html`<main class="door">
      <p class="brand">${BRAND}</p>
      ${body}
    </main>`,
  );
}

export function frame({ title, body }: View, context: FrameContext): Html {
  const { path, by, csrf, notice, hasDmarc } = context;
  const top = `/${path.split("/")[1] ?? ""}`;
  const section = top === "/stored-domains" ? "/domains" : top;
  const links = SECTIONS.filter(([to]) => hasDmarc || to !== "/dmarc").map(
    ([to, name]) =>
      html`<a href="${to}" aria-current="${to === section ? "page" : "false"}">${name}</a>`,
  );
  const logOut = html`<span>${by}</span><button class="quiet">Log out</button>`;
  return page(
    title,
    html`<a class="skip" href="#content">Skip to the content</a>
      <header class="bar">
        <div>
          <p class="brand">${BRAND}</p>
          <nav aria-label="Sections">${links}</nav>
          ${postForm({ csrf }, "/logout", logOut)}
        </div>
      </header>
      <main id="content" tabindex="-1">
        ${notice && callout(notice.tone, notice.text, notice.details)} ${body}
      </main>
      <p id="announcer" class="unseen" role="status"></p>`,
  );
}

/** A page that shows only an error. */
export function errorPage(status: View["status"], title: string, text: Content): View {
  const body = html`<section class="card empty">
    <h1>${title}</h1>
    <p>${text}</p>
    <p><a class="button" href="/">Go to the overview</a></p>
  </section>`;
  return { title, body, status };
}
