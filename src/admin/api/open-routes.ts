// The routes for a load balancer and Prometheus. They need no token, so they show nothing that
// comes from a message.
import { z } from "zod";
import { SECOND, type Clock } from "../../base/clock.js";
import { certificatesOf } from "../../net/tls/certificate-expiry.js";
import { readGauges } from "../gauges.js";
import type { Operations, RelayParts } from "../operations.js";
import { Failure } from "./failure.js";
import { COMMON_HEADERS } from "./json-response.js";
import { named } from "./named-schemas.js";
import { openRoute, type Route } from "./route.js";

const health = named("Health", z.object({ status: z.literal("ok") }));

/** How long to wait for the store. Prometheus allows ten seconds for a whole scrape. */
const STORE_TIMEOUT = 3 * SECOND;

export function openRoutes(parts: RelayParts, operations: Operations): Route[] {
  const { snapshot, store, meter, submissions, clock } = parts;
  const ping = sharedQuery(clock, () => store.checkWritable().then(() => true));
  const readDepth = sharedQuery(clock, () => store.depth());
  const readAlerts = sharedQuery(clock, () => operations.alerts());
  return [
    openRoute("getHealth", "GET", "/healthz", {
      summary:
        "Whether the process answers. It ignores the queue, since a restart would not fix that",
      gives: health,
      handle: () => ({ status: "ok" }),
    }),
    openRoute("getReadiness", "GET", "/readyz", {
      summary: "Whether the relay can take mail",
      gives: health,
      fails: {
        503: "The queue does not answer or cannot be written to, or the disk is short of space",
      },
      async handle() {
        if (!(await ping())) throw new Failure(503, "storage", "The queue cannot store mail.");
        if (submissions.hasRoom()) return { status: "ok" };
        throw new Failure(503, "disk-space", "The relay is short of disk space.");
      },
    }),
    openRoute("getMetrics", "GET", "/metrics", {
      summary: "Metrics in Prometheus's text format",
      gives: "text/plain",
      async handle() {
        const [depth, alerts] = await Promise.all([readDepth(), readAlerts()]);
        const domains = operations.domains();
        meter.expectDomains(domains.map(({ domain }) => domain));
        const gauges = await readGauges({
          depth,
          alerts,
          domains,
          rotation: operations.rotation(),
          destinations: operations.destinations(),
          hasRoom: submissions.hasRoom(),
          certificates: await certificatesOf(snapshot().settings),
          now: clock.now(),
        });
        const headers = { ...COMMON_HEADERS, "Content-Type": meter.registry.contentType };
        return new Response(`${await meter.registry.metrics()}\n${gauges}`, { headers });
      },
    }),
  ];
}

/**
 * Wraps a query of the store, so that it gives undefined if it fails or is slow. Concurrent callers
 * share one query, so neither a flood of requests nor a hung store can make queries pile up.
 */
function sharedQuery<T>(clock: Clock, ask: () => Promise<T>): () => Promise<T | undefined> {
  let answer: Promise<T | undefined> | undefined;
  return () =>
    (answer ??= new Promise((resolve) => {
      const cancel = clock.after(STORE_TIMEOUT, () => resolve(undefined));
      const settle = (value?: T): void => {
        cancel();
        answer = undefined;
        resolve(value);
      };
      ask().then(settle, () => settle());
    }));
}
