// The cookie, the CSRF check, and logging in and out.
import type { Context } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { html } from "hono/html";
import { formatDuration, SECOND } from "../../base/clock.js";
import type { Connection } from "../../net/http/server.js";
import type { ConsoleParts } from "../console-parts.js";
import type { Holder } from "../tokens.js";
import { callout, hidden, postForm, type Html } from "./elements.js";
import { bareFrame } from "./frame.js";
import { Fields, localPath, type View } from "./page.js";
import { newId, SESSION_LIFETIME, Sessions, type Session } from "./sessions.js";

export type HttpContext = Context<{ Bindings: Connection }>;

interface LoginError {
  readonly status: View["status"];
  readonly text: string;
}

const NO_TOKEN = html`<p>No token may administer this relay yet. Add one to the settings:</p>
  <pre>${"admin:\n  tokens:\n    ops:\n      role: admin\n      token: file:admin.token"}</pre>
  <p>
    Make the file with <code>openssl rand -hex 24 &gt; admin.token</code>, beside the settings. Then
    run <code>sealpost reload</code> and load this page again.
  </p>`;

const TOKEN_BOX = html`<label class="field">
    <span>Admin token</span>
    <input name="token" type="password" autocomplete="current-password" required autofocus />
  </label>
  <button class="primary">Log in</button>
  <p class="hint">It is in the settings, under <code>admin.tokens</code>.</p>`;

/**
 * The name includes the port. Browsers share cookies among a host's ports, and two relays may be
 * tunnelled to one host.
 */
const cookieName = (c: HttpContext): string => `sealpost${new URL(c.req.url).port}`;

const idOf = (c: HttpContext): string => getCookie(c, cookieName(c)) ?? "";

function giveId(c: HttpContext, id: string): string {
  // Behind a proxy that terminates TLS, only the Origin header shows that the browser used HTTPS.
  const secure = c.env.secure || (c.req.header("origin")?.startsWith("https:") ?? false);
  const maxAge = SESSION_LIFETIME / SECOND;
  // Lax lets a link in an alert open its page. That is safe because no GET changes anything.
  setCookie(c, cookieName(c), id, { httpOnly: true, sameSite: "Lax", secure, maxAge });
  return id;
}

export class ConsoleAuth {
  readonly #parts: ConsoleParts;
  readonly #sessions: Sessions;

  constructor(parts: ConsoleParts) {
    this.#parts = parts;
    this.#sessions = new Sessions(parts.tokens, parts.clock);
  }

  sessionOf(c: HttpContext): Promise<Session | undefined> {
    return this.#sessions.find(idOf(c));
  }

  csrfToken(c: HttpContext): string {
    return this.#sessions.csrfToken(idOf(c) || giveId(c, newId()));
  }

  /** Whether the form came from a page that we gave to this browser. */
  isOurForm(c: HttpContext, fields: Fields): boolean {
    // Another port or a sibling host can plant a cookie whose CSRF token it knows. It cannot forge
    // Sec-Fetch-Site, so both are checked.
    const site = c.req.header("sec-fetch-site") ?? "same-origin";
    return site === "same-origin" && this.#sessions.isCsrfToken(idOf(c), fields.exact("csrf"));
  }

  /** Returns a path that logs in once, with the rights of this token. */
  async loginPath(token: string): Promise<string | undefined> {
    const check = await this.#parts.tokens.check(token, "127.0.0.1");
    if (check.kind !== "right" || check.holder.role !== "admin") return undefined;
    return `/login?ticket=${this.#sessions.issueTicket(check.holder)}`;
  }

  async showLogin(c: HttpContext): Promise<Response> {
    const fields = new Fields(new URL(c.req.url).searchParams);
    if (await this.sessionOf(c)) return c.redirect(localPath(fields.text("next")), 303);
    return this.loginPage(c, fields.text("next"), { ticket: fields.text("ticket") });
  }

  async logIn(c: HttpContext, fields: Fields): Promise<Response> {
    const next = fields.text("next");
    const holder = await this.#identify(c, fields);
    if ("status" in holder) return this.loginPage(c, next, { loginError: holder });
    this.#sessions.close(idOf(c));
    giveId(c, this.#sessions.open(holder));
    this.#parts.log.info({ by: holder.name, client: c.env.client }, "console login");
    return c.redirect(localPath(next), 303);
  }

  logOut(c: HttpContext): Response {
    this.#sessions.close(idOf(c));
    deleteCookie(c, cookieName(c));
    return c.redirect("/login", 303);
  }

  async loginPage(
    c: HttpContext,
    next: string | undefined,
    { ticket, loginError }: { readonly ticket?: string; readonly loginError?: LoginError },
  ): Promise<Response> {
    const entry: Html = ticket
      ? html`<button class="primary" data-press autofocus>Open the console</button>`
      : TOKEN_BOX;
    const form = postForm({ csrf: this.csrfToken(c) }, "/login", [hidden({ next, ticket }), entry]);
    const body = html`<section class="card">
      <h1>Log in to the console</h1>
      ${loginError && callout("bad", loginError.text)}
      ${this.#parts.tokens.has("admin") ? form : NO_TOKEN}
    </section>`;
    return c.html(bareFrame({ title: "Log in", body }), loginError?.status);
  }

  async #identify(c: HttpContext, fields: Fields): Promise<Holder | LoginError> {
    const refused = (text: string): LoginError => ({ status: 403, text });
    if (!this.isOurForm(c, fields)) {
      return refused("That form was out of date, or cookies are switched off. Try again.");
    }
    const ticket = fields.text("ticket");
    if (ticket) {
      const used = "That address works once, within an hour. Log in with a token.";
      return (await this.#sessions.redeemTicket(ticket)) ?? refused(used);
    }
    const check = await this.#parts.tokens.check(fields.text("token") ?? "", c.env.client);
    if (check.kind === "wait") {
      const wait = formatDuration(Math.max(check.retryIn, SECOND));
      return { status: 429, text: `Too many wrong tokens. Try again in ${wait}.` };
    }
    if (check.kind === "wrong") return refused("That token is not one of this relay's.");
    if (check.holder.role === "admin") return check.holder;
    return refused("That token may only submit mail. The console needs one with `role: admin`.");
  }
}
