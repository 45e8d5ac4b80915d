import { formatDuration, HOUR, MINUTE, pause, SECOND, type Clock } from "../../base/clock.js";
import type { PasswordHash } from "../../config/access.js";
import { clientKey } from "../../config/network.js";
import { checkPassword } from "../../directory/passwords.js";
import { Refusal } from "../../message/smtp-reply.js";

const LONGEST_DELAY = 5 * MINUTE;
/** The longest that a client is kept waiting. If its delay is longer, it is told to try later. */
const LONGEST_WAIT = 20 * SECOND;
/** Failures are forgotten after this long with no more of them. */
const MEMORY = HOUR;
const MOST_RECORDS = 10_000;

interface LoginRecord {
  failures: number;
  lastFailure: number;
  /** The last queued attempt. Attempts run in turn, or many connections could all guess at once. */
  turn: Promise<unknown>;
}

interface Attempt {
  readonly address: string;
  readonly user: string;
  readonly password: string;
  /** Absent where there is no such user. */
  readonly hash: PasswordHash | undefined;
  /** How many failures are allowed before the delays begin. */
  readonly freeFailures: number;
}

/** Checks passwords, with a delay that doubles for an address that keeps getting them wrong. */
export class Logins {
  readonly #clock: Clock;
  readonly #records = new Map<string, LoginRecord>();
  readonly #stopping = new AbortController();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Whether the password is right. Rejects with a `Refusal` where the wait would be too long. */
  async check(attempt: Attempt): Promise<boolean> {
    const address = clientKey(attempt.address);
    // A user who has logged in from an address is counted apart from then on, so that an
    // application with a stale password does not lock out the others on its host.
    const regular = `${address} ${attempt.user}`;
    const record = this.#record(this.#records.has(regular) ? regular : address);
    const arrived = this.#clock.monotonic();
    const take = (): Promise<boolean> => this.#takeTurn(record, attempt, arrived);
    const turn = record.turn.then(take, take);
    record.turn = turn;
    const right = await turn;
    if (right) this.#record(regular);
    return right;
  }

  /** Ends every wait. */
  stop(): void {
    this.#stopping.abort();
  }

  async #takeTurn(record: LoginRecord, attempt: Attempt, arrived: number): Promise<boolean> {
    const now = this.#clock.monotonic();
    if (now - record.lastFailure > MEMORY) record.failures = 0;
    const excess = record.failures - attempt.freeFailures;
    const due =
      excess < 0 ? now : record.lastFailure + Math.min(SECOND * 2 ** excess, LONGEST_DELAY);
    if (due > now) {
      if (due - arrived <= LONGEST_WAIT) await pause(this.#clock, due - now, this.#stopping.signal);
      if (due - arrived > LONGEST_WAIT || this.#stopping.signal.aborted) {
        const text = `Too many failed logins from ${attempt.address}`;
        throw new Refusal("login", 421, "4.7.0", `${text}; wait ${formatDuration(due - now)}`);
      }
    }
    if (await checkPassword(attempt.password, attempt.hash)) return true;
    record.failures++;
    record.lastFailure = this.#clock.monotonic();
    return false;
  }

  /** Finds or makes a record. If there are too many, the least recently used is dropped. */
  #record(key: string): LoginRecord {
    const records = this.#records;
    const record = records.get(key) ?? { failures: 0, lastFailure: 0, turn: Promise.resolve() };
    records.delete(key);
    records.set(key, record);
    const [oldest = key] = records.keys();
    if (records.size > MOST_RECORDS) records.delete(oldest);
    return record;
  }
}
