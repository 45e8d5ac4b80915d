// Empties the outbox. Mail never waits for this, and no endpoint waits for another.
import { setMaxListeners } from "node:events";
import {
  type Clock,
  DAY,
  formatDuration,
  HOUR,
  MINUTE,
  repeat,
  SECOND,
  type Service,
} from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { causeOf } from "../../base/problem.js";
import { jittered } from "../../base/retry-schedule.js";
import type { WebhookEndpoint } from "../../config/webhooks.js";
import type { Resolver } from "../../dns/resolver.js";
import type { Outbox } from "../../store/outbox/records.js";
import { type Answer, ANSWER_TIME, Poster } from "./post.js";

interface WebhookOptions {
  readonly outbox: Outbox;
  /** Read at each use, so that a reload takes effect. */
  readonly endpoints: () => readonly WebhookEndpoint[];
  readonly resolver: Resolver;
  readonly clock: Clock;
  readonly log: Log;
}

/** Commands and other relays write to the outbox too, so it is polled. */
const POLL_INTERVAL = SECOND;
const AT_ONCE = 16;
const LEASE_TIME = 3 * ANSWER_TIME;

const RETRY = [5 * SECOND, MINUTE, 5 * MINUTE, 30 * MINUTE, 2 * HOUR];
const LONGEST_WAIT = 5 * HOUR;
const LIFETIME = 3 * DAY;
/**
 * After a start, old webhooks get this long to be sent, since they may have aged while the relay
 * was off.
 */
const GRACE = HOUR;
const MOST_WAITING = 500_000;

const GONE = 410;
/**
 * These mean that the endpoint is unavailable. Any other status may concern one webhook, so the
 * rest still go.
 */
const UNAVAILABLE = new Set([undefined, GONE, 429, 502, 503, 504]);

const isTaken = ({ status = 0 }: Answer): boolean => status >= 200 && status < 300;

/**
 * Sends webhooks to one endpoint. While the endpoint is down, it is probed with one webhook at a
 * time.
 */
class Channel {
  working: Promise<void> | undefined;
  readonly #name: string;
  readonly #options: WebhookOptions;
  readonly #stopping: AbortSignal;
  #endpoint: WebhookEndpoint | undefined;
  #failedRounds = 0;
  #restsUntil = 0;
  #warnedAt = -Infinity;

  constructor(name: string, options: WebhookOptions, stopping: AbortSignal) {
    this.#name = name;
    this.#options = options;
    this.#stopping = stopping;
  }

  wake(endpoint: WebhookEndpoint): void {
    // A reload may have fixed the endpoint's settings, so try again now.
    if (endpoint !== this.#endpoint) this.#restsUntil = 0;
    this.#endpoint = endpoint;
    if (this.working || !this.#mayGo(endpoint)) return;
    this.working = this.#drain(endpoint)
      .catch((error: unknown) => this.#rest({ cause: causeOf(error) }))
      .finally(() => (this.working = undefined));
  }

  #mayGo(endpoint: WebhookEndpoint): boolean {
    const { clock, endpoints } = this.#options;
    const rested = clock.monotonic() >= this.#restsUntil;
    return rested && !this.#stopping.aborted && endpoints().includes(endpoint);
  }

  async #drain(endpoint: WebhookEndpoint): Promise<void> {
    const { outbox, resolver, clock } = this.#options;
    let poster: Poster | undefined;
    try {
      while (this.#mayGo(endpoint)) {
        const due = await outbox.claim(this.#name, this.#failedRounds ? 1 : AT_ONCE, LEASE_TIME);
        if (due.length === 0) return;
        const open = (poster ??= new Poster(endpoint, resolver, clock));
        const tried = await Promise.all(
          due.map(async (one) => ({ ...one, answer: await open.post(one, this.#stopping) })),
        );
        if (!this.#stopping.aborted) this.#learn(tried.map(({ answer }) => answer));
        await outbox.settle(
          tried.map(({ id, attempts, answer }) => {
            return { id, attempts, retryIn: this.#retryIn(answer, attempts) };
          }),
        );
      }
    } finally {
      poster?.close();
    }
  }

  #retryIn(answer: Answer, attempts: number): number | undefined {
    if (isTaken(answer)) return undefined;
    if (this.#stopping.aborted) return 0;
    const wait = jittered(RETRY[attempts - 1] ?? LONGEST_WAIT, Math.random);
    return Math.max(wait, Math.min(answer.retryAfter ?? 0, HOUR));
  }

  #learn(answers: readonly Answer[]): void {
    const failure = answers.find((answer) => !isTaken(answer));
    if (failure && answers.every(({ status }) => UNAVAILABLE.has(status))) {
      return this.#rest(failure);
    }
    if (failure) this.#warn(failure, "webhook was not taken; it will be tried again");
    else if (this.#failedRounds > 0) {
      this.#options.log.info({ webhook: this.#name }, "webhook endpoint answers again");
    }
    this.#failedRounds = 0;
  }

  #rest(answer: Answer): void {
    const growing = Math.min(SECOND * 2 ** this.#failedRounds++, MINUTE);
    const asked = answer.status === GONE ? HOUR : Math.min(answer.retryAfter ?? 0, HOUR);
    const wait = Math.max(growing, asked);
    this.#restsUntil = this.#options.clock.monotonic() + wait;
    this.#warn(answer, "cannot send webhooks; they wait", formatDuration(wait));
  }

  /** Logs at most once a minute. It logs the endpoint's name, because the URL may hold a secret. */
  #warn({ cause }: Answer, message: string, retryIn?: string): void {
    const { clock, log } = this.#options;
    if (clock.monotonic() - this.#warnedAt < MINUTE) return;
    this.#warnedAt = clock.monotonic();
    log.warn({ webhook: this.#name, cause, retryIn }, message);
  }
}

export function startWebhooks(options: WebhookOptions): Service {
  const { outbox, endpoints, clock, log } = options;
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const startedAt = clock.monotonic();
  const channels = new Map<string, Channel>();

  async function wakeAll(): Promise<void> {
    for (const endpoint of endpoints()) {
      const { name } = endpoint;
      const channel = channels.get(name) ?? new Channel(name, options, stopping.signal);
      channels.set(name, channel);
      channel.wake(endpoint);
    }
  }
  async function trim(signal: AbortSignal): Promise<void> {
    if (clock.monotonic() - startedAt < GRACE) return;
    for (const [webhook, count] of await outbox.trim(LIFETIME, MOST_WAITING, signal)) {
      log.error({ webhook, count }, "gave up on webhooks that were never taken");
    }
  }
  const failed = (error: unknown): void =>
    log.error({ cause: causeOf(error) }, "cannot look after the webhooks");
  const loops = [
    repeat(clock, POLL_INTERVAL, wakeAll, failed),
    repeat(clock, MINUTE, trim, failed),
  ];

  return {
    /**
     * Aborts the requests in progress. They are sent again at the next start, with the same ids.
     */
    async stop() {
      stopping.abort();
      await Promise.all(loops.map((loop) => loop.stop()));
      for (const { working } of channels.values()) await working;
    },
  };
}
