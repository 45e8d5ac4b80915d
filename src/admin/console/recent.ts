// What the console remembers between two requests. It is in this relay's memory only, so each user
// of it must cope with a value that has gone.
import { MINUTE, SECOND, type Clock } from "../../base/clock.js";
import type { ShownRecipients } from "../../store/queue/queue-admin.js";

interface Limits<Value> {
  readonly lifetime: number;
  /** The oldest values are dropped once the sizes add up to more than this. */
  readonly capacity: number;
  readonly sizeOf: (value: Value) => number;
}

export class Recent<Value> {
  readonly #clock: Clock;
  readonly #limits: Limits<Value>;
  readonly #entries = new Map<string, { value: Value; endsAt: number }>();
  #size = 0;

  constructor(clock: Clock, limits: Limits<Value>) {
    this.#clock = clock;
    this.#limits = limits;
  }

  get(key: string): Value | undefined {
    this.trim();
    return this.#entries.get(key)?.value;
  }

  set(key: string, value: Value): void {
    this.#delete(key);
    this.#entries.set(key, { value, endsAt: this.#clock.monotonic() + this.#limits.lifetime });
    this.#size += this.#limits.sizeOf(value);
    this.trim();
  }

  /** Drops the values that have expired or no longer fit. */
  trim(): void {
    for (const [key, { endsAt }] of this.#entries) {
      if (this.#size <= this.#limits.capacity && endsAt > this.#clock.monotonic()) return;
      this.#delete(key);
    }
  }

  #delete(key: string): void {
    const entry = this.#entries.get(key);
    if (entry) this.#size -= this.#limits.sizeOf(entry.value);
    this.#entries.delete(key);
  }
}

/** A message that was given to the Verify page. A pasted one has no file name. */
export interface Upload {
  readonly bytes: Buffer;
  readonly fileName?: string;
}

export type Uploads = Readonly<Partial<Record<"message" | "original", Upload>>>;

export interface ConsoleMemory<Answer> {
  /** The answer to each form that was just sent, for the second half of a double click. */
  readonly answers: Recent<Promise<Answer>>;
  /** The recipients that a page showed, by their fingerprint. */
  readonly shown: Recent<ShownRecipients>;
  readonly uploads: Recent<Uploads>;
}

export function consoleMemory<Answer>(clock: Clock): ConsoleMemory<Answer> {
  return {
    answers: new Recent(clock, { lifetime: 10 * SECOND, capacity: 100, sizeOf: () => 1 }),
    shown: new Recent(clock, {
      lifetime: 60 * MINUTE,
      capacity: 200_000,
      sizeOf: ({ size }) => size + 1,
    }),
    uploads: new Recent(clock, {
      lifetime: 15 * MINUTE,
      capacity: 64 * 2 ** 20,
      sizeOf: ({ message, original }) =>
        1024 + (message?.bytes.length ?? 0) + (original?.bytes.length ?? 0),
    }),
  };
}
