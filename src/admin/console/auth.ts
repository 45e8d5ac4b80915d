// The cookie, the CSRF check, and logging in and out.
import type { Context } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { html } from "hono/html";
import { formatDuration, SECOND } from "../../base/clock.js";
import type { Connection } from "../../net/http/server.js";
import type { ConsoleParts } from "../console-parts.js";
import { callout, hidden, postForm, type Html } from "./elements.js";
import { bareFrame } from "./frame.js";
import { addressOf, Fields, localPath, type View } from "./page.js";
import { csrfTokenOf, isCsrfToken, newId, SESSION_LIFETIME, Sessions } from "./sessions.js";
import type { Login, Notice, Session } from "./sessions.js";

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

/**
 * Behind a proxy that terminates TLS, only a header shows that the browser used HTTPS, and a GET has
 * no Origin. A client that forges either header only restricts its own cookie.
 */
const cameByHttps = (c: HttpContext): boolean =>
  c.env.secure ||
  ["origin", "x-forwarded-proto"].some((name) => /^https\b/i.test(c.req.header(name) ?? ""));

function giveId(c: HttpContext, id: string, isHttps = false): string {
  const secure = isHttps || cameByHttps(c);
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
    this.#sessions = new Sessions(parts);
  }

  sessionOf(c: HttpContext): Promise<Session | undefined> {
    return this.#sessions.find(idOf(c));
  }

  setNotice(c: HttpContext, notice: Notice | undefined): Promise<void> {
    return this.#sessions.setNotice(idOf(c), notice);
  }

  csrfToken(c: HttpContext): string {
    return csrfTokenOf(idOf(c) || giveId(c, newId()));
  }

  /** Whether the form came from a page that we gave to this browser. */
  isOurForm(c: HttpContext, fields: Fields): boolean {
    // Another port or a sibling host can plant a cookie whose CSRF token it knows. It cannot forge
    // Sec-Fetch-Site, so both are checked.
    const site = c.req.header("sec-fetch-site") ?? "same-origin";
    return site === "same-origin" && isCsrfToken(idOf(c), fields.exact("csrf"));
  }

  /** Returns a path that logs in once, with the rights of this token. */
  async loginPath(token: string): Promise<string | undefined> {
    const check = await this.#parts.tokens.check(token, "127.0.0.1");
    if (check.kind !== "right" || check.holder.role !== "admin") return undefined;
    return `/login?ticket=${this.#sessions.issueTicket({ name: check.holder.name })}`;
  }

  async showLogin(c: HttpContext): Promise<Response> {
    const fields = new Fields(new URL(c.req.url).searchParams);
    if (await this.sessionOf(c)) return c.redirect(localPath(fields.text("next")), 303);
    return this.loginPage(c, fields.text("next"), { ticket: fields.text("ticket") });
  }

  async logIn(c: HttpContext, fields: Fields): Promise<Response> {
    const next = fields.text("next");
    const login = await this.#identify(c, fields);
    if ("status" in login) return this.loginPage(c, next, { loginError: login });
    return this.#startSession(c, login, next);
  }

  /** Serves both halves of a login by OpenID Connect, whose code is loaded only if it is set up. */
  async logInByOidc(
    c: HttpContext,
    half: "sendToProvider" | "returnFromProvider",
  ): Promise<Response> {
    const { snapshot, log } = this.#parts;
    const oidc = snapshot().settings.admin?.oidc;
    if (!oidc) return c.redirect("/login", 303);
    const outcome = await (await import("./oidc-login.js"))[half](c, oidc, log);
    if (outcome instanceof Response) return outcome;
    if ("status" in outcome) return this.loginPage(c, undefined, { loginError: outcome });
    return this.#startSession(c, outcome.login, outcome.next, oidc.url.startsWith("https:"));
  }

  async #startSession(
    c: HttpContext,
    login: Login,
    next?: string,
    isHttps = false,
  ): Promise<Response> {
    const { operations, log } = this.#parts;
    const [by, client] = [login.name, c.env.client];
    await this.#sessions.close(idOf(c));
    giveId(c, await this.#sessions.open(login), isHttps);
    log.info({ by, client }, "console login");
    const result = login.membership ? "Logged in by OpenID Connect." : "Logged in with a token.";
    await operations.audit.record({
      by,
      via: "console",
      client,
      action: "login",
      target: "",
      result,
    });
    return c.redirect(localPath(next), 303);
  }

  async logOut(c: HttpContext): Promise<Response> {
    await this.#sessions.close(idOf(c));
    deleteCookie(c, cookieName(c), { secure: cameByHttps(c) });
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
    const { tokens, snapshot } = this.#parts;
    const oidc = snapshot().settings.admin?.oidc;
    // The link names the console's own address, since the provider sends the browser back there.
    const provider = oidc && addressOf(`${oidc.url}/login/oidc`, { next });
    const body = html`<section class="card">
      <h1>Log in to the console</h1>
      ${loginError && callout("bad", loginError.text)}
      ${provider && html`<p><a class="button" href="${provider}">Log in with your work account</a></p>`}
      ${tokens.has("admin", "viewer") ? form : !provider && NO_TOKEN}
    </section>`;
    return c.html(bareFrame({ title: "Log in", body }), loginError?.status);
  }

  async #identify(c: HttpContext, fields: Fields): Promise<Login | LoginError> {
    const refused = (text: string): LoginError => ({ status: 403, text });
    if (!this.isOurForm(c, fields)) {
      return refused("That form was out of date, or cookies are switched off. Try again.");
    }
    const ticket = fields.text("ticket");
    if (ticket) {
      const used = "That address works once, within an hour. Log in with a token.";
      return this.#sessions.redeemTicket(ticket) ?? refused(used);
    }
    const check = await this.#parts.tokens.check(fields.text("token") ?? "", c.env.client);
    if (check.kind === "wait") {
      const wait = formatDuration(Math.max(check.retryIn, SECOND));
      return { status: 429, text: `Too many wrong tokens. Try again in ${wait}.` };
    }
    if (check.kind === "wrong") return refused("That token is not one of this relay's.");
    const { name, role } = check.holder;
    if (role === "admin" || role === "viewer") return { name };
    return refused("That token may only submit mail. The console needs role `admin` or `viewer`.");
  }
}
