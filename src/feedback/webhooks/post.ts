// Sends signed POSTs to one endpoint, following Standard Webhooks 1.0.0. It does not use `fetch`,
// which cannot be given our resolver.
import { createHmac } from "node:crypto";
import http from "node:http";
import https from "node:https";
import { isIP, type LookupFunction } from "node:net";
import { type Clock, formatDuration, SECOND } from "../../base/clock.js";
import type { WebhookEndpoint } from "../../config/webhooks.js";
import type { Resolver } from "../../dns/resolver.js";
import { locate, networkCause } from "../../net/dial.js";
import { readAuthorities } from "../../net/tls/authorities.js";
import type { NewWebhook } from "../../store/outbox/records.js";

/** For the whole exchange, from the look-up to the end of the answer. */
export const ANSWER_TIME = 20 * SECOND;

/** An answer's body is read only so that its connection can be used again. */
const LARGEST_BODY = 64 * 1024;

export interface Answer {
  /** Absent where there was no answer. */
  readonly status?: number;
  /** For the log. */
  readonly cause: string;
  readonly retryAfter?: number;
}

const PRIVATE = "its address is private, and not in directory.tenants.webhookNetworks";

function lookUpWith(
  resolver: Resolver,
  { mayReach = () => true }: WebhookEndpoint,
): LookupFunction {
  return (host, { all }, done) => {
    void locate(resolver, host).then((found) => {
      if (typeof found === "string") return done(new Error(`${host}: ${found}`), "");
      const allowed = found.filter(mayReach);
      if (allowed.length === 0) return done(new Error(`${host}: ${PRIVATE}`), "");
      const addresses = allowed.map((address) => ({ address, family: isIP(address) }));
      done(null, all ? addresses : (allowed[0] ?? ""), addresses[0]?.family);
    });
  };
}

/** One signature for each secret, so that a secret can be changed with no gap. */
function signedHeaders(
  { id, payload }: NewWebhook,
  { secret: keys, format }: WebhookEndpoint,
  now: number,
): http.OutgoingHttpHeaders {
  const timestamp = Math.floor(now / SECOND);
  const sign = (key: Buffer): string =>
    createHmac("sha256", key).update(`${id}.${timestamp}.${payload}`).digest("base64");
  const signature = keys.map((key) => `v1,${sign(key)}`).join(" ");
  return {
    "content-type": "application/json",
    "user-agent": "Sealpost",
    "webhook-id": id,
    "webhook-timestamp": timestamp,
    "webhook-signature": signature,
    // Resend signs in the same way, and its applications read the signature under these names.
    ...(format === "resend" && {
      "svix-id": id,
      "svix-timestamp": timestamp,
      "svix-signature": signature,
    }),
  };
}

function answerOf({ statusCode: status = 0, headers }: http.IncomingMessage, now: number): Answer {
  const asked = headers["retry-after"] ?? "";
  const wait = /^\d+$/.test(asked) ? Number(asked) * SECOND : Date.parse(asked) - now;
  const advice = status >= 300 && status < 400 ? "; redirects are not followed" : "";
  return { status, cause: `HTTP ${status}${advice}`, ...(wait > 0 && { retryAfter: wait }) };
}

/** Keeps its connections open until it is closed. */
export class Poster {
  readonly #endpoint: WebhookEndpoint;
  readonly #clock: Clock;
  readonly #agent: http.Agent;

  constructor(endpoint: WebhookEndpoint, resolver: Resolver, clock: Clock) {
    this.#endpoint = endpoint;
    this.#clock = clock;
    const options = { keepAlive: true, lookup: lookUpWith(resolver, endpoint) };
    const ca = readAuthorities(endpoint.ca, `webhooks.${endpoint.name}`);
    this.#agent = endpoint.url.startsWith("https:")
      ? new https.Agent({ ...options, ca, rejectUnauthorized: true })
      : new http.Agent(options);
  }

  async post(webhook: NewWebhook, signal: AbortSignal): Promise<Answer> {
    if (this.#endpoint.format !== "resend") return this.#send(webhook, signal);
    const { inResendFormat } = await import("./resend/event.js");
    return this.#send({ ...webhook, payload: inResendFormat(webhook.payload) }, signal);
  }

  #send(webhook: NewWebhook, signal: AbortSignal): Promise<Answer> {
    const { url, mayReach } = this.#endpoint;
    // Node makes no look-up for an address that is written in the URL.
    const host = new URL(url).hostname.replace(/^\[(.*)\]$/, "$1");
    if (isIP(host) && mayReach?.(host) === false) return Promise.resolve({ cause: PRIVATE });
    const headers = signedHeaders(webhook, this.#endpoint, this.#clock.now());
    const { request } = this.#agent instanceof https.Agent ? https : http;
    return new Promise((resolve) => {
      let answer: Answer | undefined;
      const sent = request(url, { method: "POST", agent: this.#agent, headers, signal });
      const cancel = this.#clock.after(ANSWER_TIME, () =>
        sent.destroy(new Error(`no answer in ${formatDuration(ANSWER_TIME)}`)),
      );
      sent.on("response", (response) => {
        answer = answerOf(response, this.#clock.now());
        let size = 0;
        response.on("data", ({ length }: Buffer) => {
          if ((size += length) > LARGEST_BODY) sent.destroy();
        });
      });
      sent.on("error", (error) => (answer ??= { cause: networkCause(error) }));
      sent.on("close", () => {
        cancel();
        resolve(answer ?? { cause: "the connection was closed" });
      });
      sent.end(webhook.payload);
    });
  }

  close(): void {
    this.#agent.destroy();
  }
}
