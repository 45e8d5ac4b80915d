// The console's login sessions. A browser's cookie holds only a random id. A visitor who has not
// logged in gets an id too, so that the login form can carry a CSRF token, but nothing is stored
// for it.
//
// Sessions are kept in shared state, so that a login holds on every relay of the queue. Each is
// stored under a digest of its id, and is signed with the secret behind the login: the token, or the
// OpenID client secret. So access to the database gives nobody a session, and changing the secret
// ends the sessions that rest on it. This relay also keeps a copy of each session that it has seen,
// because an operator needs the console most when the queue is failing.
import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { HOUR } from "../../base/clock.js";
import type { ConsoleParts } from "../console-parts.js";
import type { Tone } from "./elements.js";
import { roleFor, type ConsoleRole, type Membership } from "./membership.js";

/** The result of an action, to be shown on the next page. */
export interface Notice {
  readonly tone: Tone;
  readonly text: string;
  readonly details?: readonly string[];
}

/** Who logged in: a person who has a `membership` at the OpenID provider, or else a token. */
export interface Login {
  readonly name: string;
  readonly membership?: Membership;
}

export interface Session {
  readonly name: string;
  /** Follows the settings in force, so a reload can change it. */
  readonly role: ConsoleRole;
  readonly notice?: Notice;
}

interface SignedLogin {
  readonly login: Login;
  readonly endsAt: number;
  readonly signature: string;
  readonly notice?: Notice;
}

interface Copy {
  readonly value: SignedLogin;
  /** The version in shared state. Absent if the session could not be stored there. */
  readonly version?: number;
  /** Set if the notice was changed here, and the change could not be stored. */
  readonly isAhead?: boolean;
}

export const SESSION_LIFETIME = 12 * HOUR;
const TICKET_LIFETIME = HOUR;
const MOST_KEPT = 1000;

export const newId = (): string => randomBytes(24).toString("base64url");

const mac = (key: string, text: string): string =>
  createHmac("sha256", key).update(text).digest("base64url");

const keyOf = (id: string): string => `console-session/${mac(id, "session")}`;

function isSame(one: string, other: string): boolean {
  const [left, right] = [Buffer.from(one), Buffer.from(other)];
  return left.length === right.length && timingSafeEqual(left, right);
}

function keep<Value>(kept: Map<string, Value>, id: string, value: Value): void {
  kept.set(id, value);
  const [oldest = id] = kept.keys();
  if (kept.size > MOST_KEPT) kept.delete(oldest);
}

/** It depends on the id alone, so every relay gives the same one. */
export const csrfTokenOf = (id: string): string => mac(id, "csrf");

export const isCsrfToken = (id: string, shown: string): boolean =>
  id !== "" && isSame(csrfTokenOf(id), shown);

export class Sessions {
  readonly #parts: ConsoleParts;
  readonly #copies = new Map<string, Copy>();
  readonly #tickets = new Map<string, SignedLogin>();

  constructor(parts: ConsoleParts) {
    this.#parts = parts;
  }

  /**
   * Starts a session under a new id, so that an id planted before the login is useless after it.
   */
  async open(login: Login): Promise<string> {
    const id = newId();
    const value = this.#sign(id, login, SESSION_LIFETIME);
    keep(this.#copies, id, { value });
    await this.#parts.state
      .put(keyOf(id), JSON.stringify(value), { keepFor: SESSION_LIFETIME })
      .then(() => keep(this.#copies, id, { value, version: 0 }))
      .catch(() => {});
    return id;
  }

  async find(id: string): Promise<Session | undefined> {
    const value = id === "" ? undefined : (await this.#read(id))?.value;
    const role = value && this.#roleOf(id, value);
    return role && { name: value.login.name, role, notice: value.notice };
  }

  /** Leaves a notice for the session's next page, or clears it. */
  async setNotice(id: string, notice: Notice | undefined): Promise<void> {
    const copy = await this.#read(id);
    if (!copy) return;
    const { version } = copy;
    const value = { ...copy.value, notice };
    keep(this.#copies, id, { value, version, isAhead: true });
    if (version === undefined) return;
    // `ifVersion` keeps this write from bringing back a session that has just been closed.
    const options = { ifVersion: version, keepFor: value.endsAt - this.#parts.clock.now() };
    await this.#parts.state
      .put(keyOf(id), JSON.stringify(value), options)
      .then(() => keep(this.#copies, id, { value, version }))
      .catch(() => {});
  }

  /** If the queue is failing, the session ends in the browser but can stay in shared state. */
  async close(id: string): Promise<void> {
    const wasOpen = id !== "" && (await this.#read(id));
    this.#copies.delete(id);
    if (wasOpen) await this.#parts.state.delete(keyOf(id)).catch(() => {});
  }

  /** Issues a ticket that logs in once, on this relay. Unlike a token, it is safe in a URL. */
  issueTicket(login: Login): string {
    const ticket = newId();
    keep(this.#tickets, ticket, this.#sign(ticket, login, TICKET_LIFETIME));
    return ticket;
  }

  redeemTicket(ticket: string): Login | undefined {
    const found = this.#tickets.get(ticket);
    this.#tickets.delete(ticket);
    return found && this.#roleOf(ticket, found) ? found.login : undefined;
  }

  async #read(id: string): Promise<Copy | undefined> {
    const copy = this.#copies.get(id);
    if (copy && copy.version === undefined) return copy;
    try {
      const entry = await this.#parts.state.get(keyOf(id));
      if (!entry) return void this.#copies.delete(id);
      if (copy?.isAhead && copy.version === entry.version) return copy;
      const read = { value: JSON.parse(entry.value) as SignedLogin, version: entry.version };
      keep(this.#copies, id, read);
      return read;
    } catch {
      return copy;
    }
  }

  #sign(id: string, login: Login, lifetime: number): SignedLogin {
    const endsAt = this.#parts.clock.now() + lifetime;
    return { login, endsAt, signature: this.#signature(id, login, endsAt) ?? "" };
  }

  #signature(id: string, login: Login, endsAt: number): string | undefined {
    const { admin } = this.#parts.snapshot().settings;
    const secret = login.membership
      ? admin?.oidc && `${admin.oidc.issuer} ${admin.oidc.clientSecret}`
      : admin?.tokens.get(login.name)?.token;
    return secret && mac(secret, JSON.stringify([id, login, endsAt]));
  }

  #roleOf(id: string, { login, endsAt, signature }: SignedLogin): ConsoleRole | undefined {
    const { clock, snapshot } = this.#parts;
    const expected = this.#signature(id, login, endsAt);
    if (!expected || !isSame(expected, signature) || clock.now() >= endsAt) return undefined;
    const { admin } = snapshot().settings;
    if (login.membership) return admin?.oidc && roleFor(login.membership, admin.oidc);
    const role = admin?.tokens.get(login.name)?.role;
    return role === "submit" ? undefined : role;
  }
}
