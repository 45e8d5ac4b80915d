// Everything that an operator can see and do, shared by the API and the console. Times are in
// milliseconds. A method rejects with a `Problem` if the operator's input is wrong; any other
// rejection means that the queue is unavailable.
import type { Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import { causeOf, Problem } from "../base/problem.js";
import type { Alert } from "../check/alerts/register.js";
import type { RecordWatch } from "../check/watch/record-watch.js";
import type { Report } from "../check/why-broke/explain.js";
import { wantsAlerts } from "../config/alerts.js";
import type { FailingUpstream } from "../delivery/agents/agent.js";
import type { DestinationStatus } from "../delivery/scheduler/ready-queue.js";
import type { Snapshot } from "../directory/directory.js";
import type { DomainOperations } from "../directory/domains/operations.js";
import type { Finding } from "../dns/finding.js";
import { resolverLookup } from "../dns/key-lookup.js";
import type { Resolver } from "../dns/resolver.js";
import { openSurvey } from "../dns/survey.js";
import type { DomainReport } from "../keys/dns-report.js";
import type { KeyWatch } from "../keys/key-watch.js";
import type { Rotation } from "../keys/rotation/service.js";
import type { KeyStatus } from "../keys/rotation/status.js";
import { canonicalDomain } from "../message/domain.js";
import { openAuditLog } from "../store/audit/view.js";
import type { PageRequest } from "../store/paging.js";
import { isEverything, parseFilter, type TypedFilter } from "../store/queue/filter.js";
import type {
  Changed,
  Page,
  QueueAction,
  QueueAdmin,
  QueueEntry,
  QueueSummary,
  ShownRecipients,
  StateCounts,
  TracedMessage,
} from "../store/queue/queue-admin.js";
import { parseQueueId } from "../store/queue/queue-id.js";
import type { FoundRefusals } from "../store/refusals/records.js";
import { openRefusalHistory } from "../store/refusals/view.js";
import type { Store } from "../store/store.js";
import { Audit } from "./audit.js";
import { describeDomains, withLatestDns, type DomainStatus } from "./domains.js";
import type { Flow, FlowSpan } from "./flow.js";
import type { Meter } from "./meter.js";
import { adoptKeyChecks, shareKeyCheck } from "./shared-key-checks.js";
import { SuppressionOperations } from "./suppressions.js";

/** The parts of the running relay that these operations use. */
export interface RelayParts {
  readonly snapshot: () => Snapshot;
  readonly store: QueueAdmin & Pick<Store, "access" | "state" | "suppressions">;
  readonly meter: Meter;
  readonly submissions: { hasRoom(): boolean };
  readonly delivery: {
    destinations(): DestinationStatus[];
    failingUpstreams(): FailingUpstream[];
  };
  readonly keyWatch: Pick<KeyWatch, "latest" | "note">;
  readonly recordWatch?: Pick<RecordWatch, "latest" | "refresh">;
  readonly rotation: Pick<Rotation, "status" | "refresh">;
  /** Absent unless `directory` is set. */
  readonly storedDomains?: DomainOperations;
  readonly resolver: Resolver;
  /** Reloads the settings and returns any warnings. Absent if the relay has no settings file. */
  readonly reload?: () => Promise<readonly string[]>;
  readonly clock: Clock;
  readonly log: Log;
}

export interface Overview {
  readonly hostname: string;
  readonly startedAt: number;
  /** Recipients by state, and when the oldest queued message was accepted. */
  readonly queue: StateCounts & { readonly oldestAt?: number };
  /** False while mail is being deferred because the disk is short of space. */
  readonly diskOk: boolean;
  /** Why the queue cannot store mail. Absent if it can. */
  readonly storeFault?: string;
  readonly destinations: readonly DestinationStatus[];
  /** One sentence for each key that cannot sign, and for each DKIM, SPF or DMARC record that is wrong. */
  readonly faults: readonly string[];
  readonly warnings: readonly string[];
  /** Those of `faults` that are about stored domains. */
  readonly storedFaults?: readonly string[];
  /** Those of `faults` and `warnings` that are about SPF and DMARC, parked domains included. */
  readonly recordFindings: readonly RecordFinding[];
}

export interface RecordFinding extends Pick<Finding, "level" | "code" | "message"> {
  readonly domain: string;
  readonly type: string;
}

export const sentenceOf = ({ domain, type, message }: RecordFinding): string =>
  `${type.toUpperCase()} of ${domain}: ${message}`;

export interface Alerts {
  readonly enabled: boolean;
  readonly open: readonly Alert[];
  readonly cleared: readonly Alert[];
}

export class Operations {
  readonly audit: Audit;
  readonly suppressions: SuppressionOperations;
  readonly storedDomains: DomainOperations | undefined;
  readonly #parts: RelayParts;
  readonly #startedAt: number;

  constructor(parts: RelayParts) {
    this.audit = new Audit(openAuditLog(parts.store.access), parts.log);
    this.suppressions = new SuppressionOperations(parts);
    this.storedDomains = parts.storedDomains;
    this.#parts = parts;
    this.#startedAt = parts.clock.now();
  }

  async overview(): Promise<Overview> {
    const { snapshot, store, submissions, clock } = this.#parts;
    const { settings, keyring } = snapshot();
    const { oldestAge, ...counts } = await store.depth();
    const watched = this.domains().flatMap(({ keys }) => keys.filter(({ signs }) => signs));
    const recordFindings = this.#recordFindings();
    const said = (level: string): string[] => [
      ...watched.flatMap(({ record, dns }) =>
        dns.findings.flatMap((it) => (it.level === level ? `${record.name}: ${it.message}` : [])),
      ),
      ...recordFindings.filter((it) => it.level === level).map(sentenceOf),
    ];
    const storedFaults = await this.storedDomains?.faults();
    return {
      hostname: settings.hostname,
      startedAt: this.#startedAt,
      queue: { ...counts, oldestAt: counts.queued > 0 ? clock.now() - oldestAge : undefined },
      diskOk: submissions.hasRoom(),
      storeFault: await store.checkWritable().then(() => undefined, causeOf),
      destinations: this.destinations(),
      faults: [...keyring.faults, ...said("fault"), ...(storedFaults ?? [])],
      storedFaults,
      recordFindings,
      warnings: [...keyring.warnings, ...said("warning")],
    };
  }

  #recordFindings(): RecordFinding[] {
    return [...(this.#parts.recordWatch?.latest() ?? [])].flatMap(([domain, records]) =>
      Object.entries(records).flatMap(([type, { findings }]) =>
        findings
          .filter(({ level }) => level !== "note")
          .map(({ level, code, message }) => ({ domain, type, level, code, message })),
      ),
    );
  }

  /** The alerts of all relays on the queue. */
  async alerts(): Promise<Alerts> {
    const { snapshot, store } = this.#parts;
    if (!wantsAlerts(snapshot().settings)) return { enabled: false, open: [], cleared: [] };
    const { listAlerts } = await import("../check/alerts/register.js");
    return { enabled: true, ...(await listAlerts(store.state)) };
  }

  flow(span: FlowSpan): Promise<Flow> {
    return this.#parts.meter.flow.read(span);
  }

  /** This relay's destinations that are in use, or that have had a failure in the last hour. */
  destinations(): DestinationStatus[] {
    return this.#parts.delivery.destinations();
  }

  /** The upstreams that this relay is passing over, because they failed and another did not. */
  failingUpstreams(): FailingUpstream[] {
    return this.#parts.delivery.failingUpstreams();
  }

  /** Lists the queue. The summary reads the whole queue, so only the first page has one. */
  async queue(
    typed: TypedFilter,
    page: PageRequest,
  ): Promise<Page<QueueEntry> & { readonly summary?: QueueSummary }> {
    const { store } = this.#parts;
    const [filter, checked] = [parseFilter(typed), checkPage(page)];
    const summary = page.after === undefined ? await store.summary(filter) : undefined;
    return { summary, ...(await store.list(filter, checked)) };
  }

  /** Lists the queue without a summary. */
  waiting(typed: TypedFilter, page: PageRequest): Promise<Page<QueueEntry>> {
    return this.#parts.store.list(parseFilter(typed), checkPage(page));
  }

  /**
   * Finds a message in the queue or its history. Its header is kept until every recipient is done.
   */
  async message(
    id: string,
    tenant?: string,
  ): Promise<(TracedMessage & { readonly header?: string }) | undefined> {
    const { store } = this.#parts;
    const queueId = parseQueueId(id);
    if (queueId === undefined) return undefined;
    const { messages } = await store.trace(queueId, { limit: 1 }, tenant);
    const found = messages.find((message) => message.id === queueId);
    return found && { ...found, header: (await store.content(queueId))?.header.toString() };
  }

  /**
   * Applies an action to the mail that matches, and records `by` in its history. With no filter,
   * every action but `retry` needs `all`. With `shown`, no other recipient is changed.
   */
  async act(
    action: QueueAction,
    {
      all,
      shown,
      ...typed
    }: TypedFilter & { readonly all?: boolean; readonly shown?: ShownRecipients },
    by: string,
  ): Promise<Changed> {
    const filter = parseFilter(typed);
    if (isEverything(filter) && !all && action !== "retry") {
      throw new Problem(`Say what to ${action}: queue ids, a filter, or all.`);
    }
    const changed = await this.#parts.store.act(action, filter, by, shown);
    this.#parts.log.info({ action, by, ...changed }, "queue changed");
    return changed;
  }

  /** Finds messages by queue id, Message-ID, sender or recipient. */
  async trace(query: string, page: PageRequest, tenant?: string): Promise<Page<TracedMessage>> {
    return this.#parts.store.trace(query.trim(), checkPage(page), tenant);
  }

  /** Finds refused mail by sender, recipient or client address. Only a first page has any. */
  async refusals(query: string, page: PageRequest, tenant?: string): Promise<FoundRefusals> {
    if (page.after !== undefined) return { refusals: [] };
    return openRefusalHistory(this.#parts.store.access).find(query, page.limit, tenant);
  }

  /** Each domain's status, from memory. It queries neither DNS nor the queue. */
  domains(): DomainStatus[] {
    const { snapshot, keyWatch, recordWatch } = this.#parts;
    return describeDomains(snapshot(), keyWatch.latest(), recordWatch?.latest());
  }

  /** Where each key stands in rotation, and what happens next, as `sealpost rotate --status`. */
  rotation(): KeyStatus[] {
    return withLatestDns(this.#parts.rotation.status(), this.#parts.keyWatch.latest());
  }

  /** Asks DNS now, about keys, SPF and DMARC. Undefined where the domain has no key here. */
  async checkDns(name: string): Promise<DomainReport | undefined> {
    const { snapshot, rotation } = this.#parts;
    const { settings, keyring } = snapshot();
    const { reportOnDns } = await import("../keys/dns-report.js");
    const keys = keyring.keys.filter(({ domain }) => domain === canonicalDomain(name));
    const view = settings.dmarc && (await import("../store/dmarc/view.js"));
    const reportedSelectors =
      view &&
      ((domain: string) =>
        view.passingSelectors(view.openDmarcStore(this.#parts.store.access), domain));
    const context = { ...settings, reportedSelectors };
    const [report] = await reportOnDns(openSurvey(settings.dns), keys, context);
    // Every page reads a record's state from the watch, so it gets this result.
    for (const key of keys) {
      const check = report?.keys.find(({ selector }) => selector === key.selector);
      if (!check) continue;
      await shareKeyCheck(this.#parts, key, check);
      if (key.state === "generated" && check.published) void rotation.refresh(key.domain);
    }
    if (report) this.#parts.recordWatch?.refresh(report.domain);
    return report;
  }

  /** Brings `domains` up to date with what `checkDns` has found on the queue's other relays. */
  adoptDnsChecks(): Promise<void> {
    return adoptKeyChecks(this.#parts);
  }

  /** Verifies a message, and says why any signature broke. `original` is the message as sent. */
  async verify(message: AsyncIterable<Buffer> | Buffer, original?: Buffer): Promise<Report> {
    const { resolver, clock } = this.#parts;
    const { explainMessage } = await import("../check/why-broke/explain.js");
    const source = Buffer.isBuffer(message) ? [message] : message;
    return explainMessage(source, { lookup: resolverLookup(resolver), at: clock.now(), original });
  }

  /**
   * Reloads and returns any warnings. If the settings are wrong, it throws and the old ones stay.
   */
  async reload(by: string): Promise<readonly string[]> {
    const { reload, store, log } = this.#parts;
    if (!reload) throw new Problem("This relay was started with no settings file to read again.");
    log.info({ by }, "reload requested");
    try {
      return await reload();
    } catch (error) {
      // A reload reads the rotation state from the queue. If the queue is unavailable, this read
      // throws, so that the settings are not blamed.
      await store.state.get("health");
      throw new Problem(causeOf(error));
    }
  }
}

function checkPage({ limit, after }: PageRequest): PageRequest {
  if (after === undefined) return { limit };
  const queueId = parseQueueId(after);
  if (queueId !== undefined) return { limit, after: queueId };
  throw new Problem(`${JSON.stringify(after)} is not the "next" of an earlier page.`);
}
