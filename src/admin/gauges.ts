// The state of the relay at the moment of a scrape. Each scrape has new gauges, so a key that has
// gone leaves no series behind, and a figure that cannot be read is absent rather than stale.
import { Counter, Gauge, Registry } from "prom-client";
import { ALERT_KINDS } from "../base/alerting.js";
import { SECOND } from "../base/clock.js";
import type { DestinationStatus } from "../delivery/scheduler/ready-queue.js";
import type { CertificateExpiry } from "../net/tls/certificate-expiry.js";
import type { QueueAdmin } from "../store/queue/queue-admin.js";
import { DNS_STATES, RECORD_STATES, type DomainStatus } from "./domains.js";
import type { Alerts } from "./operations.js";

interface ScrapeState {
  /** Absent while the store is unavailable. */
  readonly depth: Awaited<ReturnType<QueueAdmin["depth"]>> | undefined;
  readonly hasRoom: boolean;
  readonly destinations: readonly DestinationStatus[];
  readonly domains: readonly DomainStatus[];
  readonly rotation: readonly { readonly domain: string; readonly needsOperator: boolean }[];
  readonly certificates: readonly CertificateExpiry[];
  /** Absent while the store is unavailable. */
  readonly alerts: Alerts | undefined;
  readonly now: number;
}

type Sample = readonly [labels: Readonly<Record<string, string>>, value: number | boolean];
type Report = (name: string, help: string, samples: readonly Sample[]) => void;

export function readGauges(scrape: ScrapeState): Promise<string> {
  const registry = new Registry();
  const report: Report = (name, help, samples) => {
    const labelNames = Object.keys(samples[0]?.[0] ?? {});
    if (samples.length === 0) return;
    const gauge = new Gauge({ name: `sealpost_${name}`, help, labelNames, registers: [registry] });
    for (const [labels, value] of samples) gauge.set(labels, Number(value));
  };
  reportQueue(scrape, report);
  reportKeys(scrape, report);
  reportWatch(scrape, report);
  report(
    "certificate_expiry_timestamp_seconds",
    "When a listener's certificate runs out.",
    scrape.certificates.map(({ setting, expiresAt }) => [{ setting }, expiresAt / SECOND]),
  );
  reportProcess(registry);
  return registry.metrics();
}

function reportQueue({ depth, hasRoom, destinations }: ScrapeState, report: Report): void {
  report("store_up", "Whether the queue's store answers.", [[{}, depth !== undefined]]);
  report("disk_ok", "Whether the data folder has limits.freeDisk free.", [[{}, hasRoom]]);
  report(
    "destinations",
    "Destinations in use or with a recent failure, by state.",
    ["ok", "down", "refuses-us", "throttled"].map((state) => [
      { state },
      destinations.filter((it) => it.state === state).length,
    ]),
  );
  if (!depth) return;
  report(
    "queue_recipients",
    "Recipients in the queue, by state.",
    (["queued", "held", "failed"] as const).map((state) => [{ state }, depth[state]]),
  );
  report("queue_oldest_age_seconds", "The age of the oldest queued message, or 0.", [
    [{}, depth.oldestAge / SECOND],
  ]);
}

/** Reports only the keys that sign. A new or retiring key may rightly have no DNS record. */
function reportKeys({ domains, rotation, now }: ScrapeState, report: Report): void {
  const stuck = new Set(rotation.flatMap((key) => (key.needsOperator ? key.domain : [])));
  const keys = domains.flatMap(({ domain, keys: own }) =>
    own
      .filter(({ signs }) => signs)
      .map((key) => ({ ...key, labels: { domain, selector: key.selector } })),
  );
  const unusable = domains.flatMap(({ domain, unusable: own }) =>
    own.map(({ selector }): Sample => [{ domain, selector }, false]),
  );
  report(
    "domain_pending",
    "Whether a domain's mail leaves unsigned until its record is seen.",
    domains.map(({ domain, state }) => [{ domain }, state === "pending"]),
  );
  report(
    "rotation_needs_operator",
    "Whether a domain's key rotation waits for a person.",
    domains.map(({ domain }) => [{ domain }, stuck.has(domain)]),
  );
  report("key_usable", "Whether a key can sign.", [
    ...keys.map(({ labels }): Sample => [labels, true]),
    ...unusable,
  ]);
  report(
    "key_age_seconds",
    "The time since a key's file was written.",
    keys.flatMap(({ labels, createdAt }): Sample[] =>
      createdAt === undefined
        ? []
        : [[labels, Math.max(0, Math.round((now - createdAt) / SECOND))]],
    ),
  );
  report(
    "key_dns_state",
    "1 for the state that a key's record was last seen in.",
    keys.flatMap(({ labels, dns }) =>
      DNS_STATES.map((state): Sample => [{ ...labels, state }, state === dns.state]),
    ),
  );
}

function reportWatch({ domains, alerts }: ScrapeState, report: Report): void {
  for (const type of ["spf", "dmarc"] as const) {
    report(
      `${type}_dns_state`,
      `1 for the state that a domain's ${type.toUpperCase()} record was last seen in.`,
      domains.flatMap(({ domain, [type]: record }) =>
        RECORD_STATES.map((state): Sample => [{ domain, state }, state === record.state]),
      ),
    );
  }
  if (!alerts?.enabled) return;
  report(
    "alerts_open",
    "Open alerts of all relays on the queue, by kind.",
    ALERT_KINDS.map((kind) => [{ kind }, alerts.open.filter((it) => it.kind === kind).length]),
  );
}

/** Reports the three process metrics that every Prometheus client has, under their usual names. */
function reportProcess(registry: Registry): void {
  const registers = [registry];
  const { user, system } = process.cpuUsage();
  new Counter({ name: "process_cpu_seconds_total", help: "CPU time used.", registers }).inc(
    (user + system) / 1e6,
  );
  new Gauge({ name: "process_resident_memory_bytes", help: "Resident memory.", registers }).set(
    process.memoryUsage.rss(),
  );
  new Gauge({ name: "process_start_time_seconds", help: "When it started.", registers }).set(
    Math.round(performance.timeOrigin / SECOND),
  );
}
