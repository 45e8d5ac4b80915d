// The console's login sessions, kept in memory. A browser's cookie holds only a random id. A
// visitor who has not logged in gets an id too, so that the login form can carry a CSRF token, but
// nothing is stored for it.
import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { HOUR, type Clock } from "../../base/clock.js";
import type { Holder, Tokens } from "../tokens.js";
import type { Tone } from "./elements.js";

/** The result of an action, to be shown on the next page. */
export interface Notice {
  readonly tone: Tone;
  readonly text: string;
  readonly details?: readonly string[];
}

export interface Session {
  readonly holder: Holder;
  readonly endsAt: number;
  notice?: Notice;
}

export const SESSION_LIFETIME = 12 * HOUR;
const TICKET_LIFETIME = HOUR;
const MOST_KEPT = 1000;

export const newId = (): string => randomBytes(24).toString("base64url");

export class Sessions {
  readonly #tokens: Tokens;
  readonly #clock: Clock;
  readonly #key = randomBytes(32);
  readonly #open = new Map<string, Session>();
  readonly #tickets = new Map<string, Session>();

  constructor(tokens: Tokens, clock: Clock) {
    this.#tokens = tokens;
    this.#clock = clock;
  }

  /**
   * Starts a session under a new id, so that an id planted before the login is useless after it.
   */
  open(holder: Holder): string {
    return this.#keep(this.#open, holder, SESSION_LIFETIME);
  }

  find(id: string): Promise<Session | undefined> {
    return this.#findValid(this.#open, id);
  }

  close(id: string): void {
    this.#open.delete(id);
  }

  /** Issues a ticket that logs in once. Unlike a token, it is safe to put in a URL. */
  issueTicket(holder: Holder): string {
    return this.#keep(this.#tickets, holder, TICKET_LIFETIME);
  }

  async redeemTicket(ticket: string): Promise<Holder | undefined> {
    // The ticket is deleted before the await, so two requests cannot both redeem it.
    const found = this.#findValid(this.#tickets, ticket);
    this.#tickets.delete(ticket);
    return (await found)?.holder;
  }

  csrfToken(id: string): string {
    return createHmac("sha256", this.#key).update(id).digest("base64url");
  }

  isCsrfToken(id: string, shown: string): boolean {
    const [right, given] = [Buffer.from(this.csrfToken(id)), Buffer.from(shown)];
    return right.length === given.length && timingSafeEqual(right, given);
  }

  #keep(kept: Map<string, Session>, holder: Holder, lifetime: number): string {
    const id = newId();
    kept.set(id, { holder, endsAt: this.#clock.now() + lifetime });
    const [oldest = id] = kept.keys();
    if (kept.size > MOST_KEPT) kept.delete(oldest);
    return id;
  }

  async #findValid(kept: Map<string, Session>, id: string): Promise<Session | undefined> {
    const found = kept.get(id);
    if (
      found &&
      this.#clock.now() < found.endsAt &&
      (await this.#tokens.stillHolds(found.holder))
    ) {
      return found;
    }
    kept.delete(id);
    return undefined;
  }
}
