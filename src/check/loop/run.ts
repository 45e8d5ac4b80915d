// Runs `sealpost check`: sends test messages (probes) through the relay, waits for each to arrive,
// and verifies it there.
//
// The check/ folder finds out whether signatures survive the journey, and why not. loop/ is this
// command: `runCheck` takes a `CheckPlan` and returns a `CheckReport`. why-broke/ explains a failed
// signature, mailbox/ is the test mailbox, and auth/ evaluates SPF, DMARC and reverse DNS.
//
// Reports are plain data that may quote mail, so escape them for display. The resolver and the
// clock are always passed in.
import { formatDuration, pause, SECOND, type Clock } from "../../base/clock.js";
import { causeOf, Problem } from "../../base/problem.js";
import type { RelayUpstream } from "../../config/upstream.js";
import { formatEndpoint } from "../../config/values.js";
import { reviewDomain, reviewOptionsFor, type ReviewSettings } from "../../dns/domain-review.js";
import type { Finding } from "../../dns/finding.js";
import type { ZoneResolver } from "../../dns/resolver.js";
import { ImapFailure } from "../../imap/failure.js";
import { domainOf } from "../../message/domain.js";
import { headerOf } from "../mailbox/examine.js";
import { submitMail } from "../submit.js";
import type { Inbox, IsWanted, FoundProbe } from "./inbox.js";
import { judge, type Conclusion, type ProbeResult } from "./judge.js";
import { isProbe, makeProbe, PROBE_KINDS, type Probe, type ProbeKind } from "./probes.js";
import * as queue from "./queue-view.js";
import { takeProbeCopy } from "./signed-copy.js";

export interface CheckPlan {
  readonly from: string;
  readonly to: string;
  readonly relay: RelayUpstream;
  /** The time allowed for the whole check, in milliseconds. */
  readonly timeout: number;
  readonly thorough?: boolean;
  /** Whether probes are left in the mailbox and in the queue. */
  readonly keep?: boolean;
  readonly trustReceiver?: boolean;
}

export interface CheckContext {
  readonly resolver: ZoneResolver;
  /** For the review of the sender's SPF and DMARC records. */
  readonly settings?: ReviewSettings;
  readonly clock: Clock;
  /** The relay's queue, if it can be opened. */
  readonly store?: queue.CheckStore;
  readonly openInbox: (wanted: IsWanted, deadline: AbortSignal) => Promise<Inbox>;
  /** Called with a line of text at each step. The text may quote a server. */
  readonly progress?: (line: string) => void;
}

export interface ProbeReport extends Conclusion, Partial<Omit<ProbeResult, keyof Conclusion>> {
  readonly probe: ProbeKind;
  readonly queueId?: string;
  readonly queue?: queue.QueueView;
  /** The time from the relay accepting the probe until it was found. */
  readonly seconds?: number;
}

export interface CheckReport {
  /** `unknown` means that nothing failed, but the mailbox or DNS could not be read. */
  readonly result: "pass" | "fail" | "unknown";
  readonly from: string;
  readonly to: string;
  readonly probes: readonly ProbeReport[];
  /** Faults and warnings about the sender's SPF and DMARC. They do not change `result`. */
  readonly warnings: readonly Finding[];
}

interface ProbeProgress {
  readonly probe: Probe;
  sentAt?: number;
  queueId?: string;
  signed?: Buffer;
  view?: queue.QueueView;
  seconds?: number;
  end?: Conclusion | ProbeResult;
}

const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 5 * SECOND;
const REMINDER = 15 * SECOND;

/** Runs the check. Wrong settings throw a Problem; any other failure is part of the report. */
export async function runCheck(plan: CheckPlan, parts: CheckContext): Promise<CheckReport> {
  const deadline = new AbortController();
  const cancel = parts.clock.after(plan.timeout, () => deadline.abort());
  try {
    const [probes, warnings] = await Promise.all([
      new Check(plan, parts, deadline.signal).run(),
      recordWarnings(plan.from, parts),
    ]);
    const outcomes = new Set(probes.map(({ outcome }) => outcome));
    outcomes.delete("pass");
    const unsure = outcomes.delete("unknown");
    const result = outcomes.size > 0 ? "fail" : unsure ? "unknown" : "pass";
    return { result, from: plan.from, to: plan.to, probes, warnings };
  } finally {
    cancel();
  }
}

async function recordWarnings(
  from: string,
  { resolver, settings = {} }: CheckContext,
): Promise<Finding[]> {
  const domain = domainOf(from);
  if (domain === undefined) return [];
  const { spf, dmarc } = await reviewDomain(resolver, domain, reviewOptionsFor(settings, domain));
  return [...spf.findings, ...dmarc.findings].filter(({ level }) => level !== "note");
}

class Check {
  readonly #plan: CheckPlan;
  readonly #parts: CheckContext;
  readonly #deadline: AbortSignal;
  readonly #journeys: readonly ProbeProgress[];
  readonly #say: (line: string) => void;
  #store: queue.CheckStore | undefined;
  /** Why the latest search of the mailbox failed. Undefined if it worked. */
  #searchError: string | undefined;

  constructor(plan: CheckPlan, parts: CheckContext, deadline: AbortSignal) {
    this.#plan = plan;
    this.#parts = parts;
    this.#deadline = deadline;
    this.#store = parts.store;
    this.#say = parts.progress ?? (() => {});
    this.#journeys = PROBE_KINDS.slice(0, plan.thorough ? undefined : 1).map((kind) => ({
      probe: makeProbe(kind, plan.from, plan.to, parts.clock.now()),
    }));
  }

  async run(): Promise<ProbeReport[]> {
    const inbox = await this.#open();
    if (inbox) {
      try {
        for (const journey of this.#journeys) await this.#send(journey);
        await this.#wait(inbox);
      } finally {
        await inbox.close();
      }
    }
    const reports = [];
    for (const journey of this.#journeys) {
      await this.#follow(journey);
      const { probe, queueId, view, seconds } = journey;
      const end = journey.end ?? this.#timedOut(journey, inbox);
      reports.push({ probe: probe.kind, ...end, queueId, queue: view, seconds });
      await this.#deleteIfStuck(journey);
    }
    return reports;
  }

  async #open(): Promise<Inbox | undefined> {
    const wanted: IsWanted = (header) => this.#journeys.some(({ probe }) => isProbe(header, probe));
    try {
      return await this.#parts.openInbox(wanted, this.#deadline);
    } catch (error) {
      if (!(error instanceof ImapFailure)) throw error;
      if (error.kind === "refused") throw new Problem(error.message);
      const late = `The mailbox did not answer in ${formatDuration(this.#plan.timeout)}.`;
      this.#searchError = this.#deadline.aborted ? late : error.message;
      return undefined;
    }
  }

  async #send(journey: ProbeProgress): Promise<void> {
    const { from, to, relay, timeout } = this.#plan;
    const { kind, bytes } = journey.probe;
    const network = { ...this.#parts, signal: this.#deadline };
    const sent = await submitMail(network, relay, { sender: from, recipient: to, bytes });
    if (sent.kind !== "accepted") {
      const cause = this.#deadline.aborted ? `No answer in ${formatDuration(timeout)}` : sent.cause;
      const summary = `The relay did not take it: ${cause}.${adviceOn(sent)}`;
      journey.end = { outcome: "refused", summary };
      return;
    }
    const { queueId } = sent;
    journey.queueId = queueId;
    journey.sentAt = this.#parts.clock.monotonic();
    this.#say(`${kind}: taken by ${formatEndpoint(relay)}${queueId ? ` as ${queueId}` : ""}`);
    if (queueId) journey.signed = await this.#ask(({ state }) => takeProbeCopy(state, queueId));
  }

  async #wait(inbox: Inbox): Promise<void> {
    const { clock } = this.#parts;
    const waiting = (): ProbeProgress[] => this.#journeys.filter(({ end }) => !end);
    const began = clock.monotonic();
    let reminders = 0;
    for (let gap = FIRST_PAUSE; waiting().length > 0; gap = Math.min(gap * 1.5, LONGEST_PAUSE)) {
      await pause(clock, gap, this.#deadline);
      if (this.#deadline.aborted) return;
      for (const journey of waiting()) await this.#follow(journey);
      await this.#search(inbox);
      const waited = clock.monotonic() - began;
      if (waiting().length === 0 || waited < SECOND + reminders * REMINDER) continue;
      reminders++;
      const time = `${formatDuration(waited)} of ${formatDuration(this.#plan.timeout)}`;
      this.#say(`Looking in ${inbox.name} (${time})…`);
    }
  }

  async #follow(journey: ProbeProgress): Promise<void> {
    const { queueId, view: before } = journey;
    if (!queueId || before?.state === "delivered") return;
    const view = await this.#ask((store) => queue.viewOf(store, queueId));
    if (!view) return;
    const latestEvent = queue.latestEventOf(view);
    const isNew = latestEvent && latestEvent !== (before && queue.latestEventOf(before));
    if (isNew && !journey.end) this.#say(`${journey.probe.kind}: ${latestEvent}`);
    journey.view = view;
    journey.end ??= queue.finalOutcome(view);
  }

  async #search(inbox: Inbox): Promise<void> {
    const found: FoundProbe[] = [];
    try {
      for await (const landed of inbox.search()) {
        found.push(landed);
        if (this.#plan.keep) continue;
        await landed
          .remove()
          .catch((error: unknown) => this.#say(`A probe stays: ${causeOf(error)}`));
      }
      this.#searchError = undefined;
    } catch (error) {
      // If our own deadline cut the search short, the mailbox is not at fault.
      const cause = this.#deadline.aborted ? this.#searchError : causeOf(error);
      if (cause && cause !== this.#searchError) this.#say(cause);
      this.#searchError = cause;
    }
    for (const landed of found) await this.#judge(landed);
  }

  async #judge(landed: FoundProbe): Promise<void> {
    const { resolver, clock } = this.#parts;
    const header = headerOf(landed.bytes);
    const journey = this.#journeys.find(({ probe, end }) => !end && isProbe(header, probe));
    if (!journey) return;
    const { probe, signed, sentAt = 0 } = journey;
    journey.seconds = Math.round((clock.monotonic() - sentAt) / 100) / 10;
    this.#say(`${probe.kind}: found in ${landed.place}`);
    const { from, trustReceiver = false } = this.#plan;
    const facts = { landed, submitted: probe.bytes, signed, from, trustReceiver };
    journey.end = await judge(facts, resolver, clock.now());
  }

  #timedOut({ view }: ProbeProgress, inbox: Inbox | undefined): Conclusion {
    if (view?.state === "queued") return queue.stillQueued(view);
    if (!inbox) return { outcome: "unknown", summary: `Nothing was sent. ${this.#searchError}` };
    if (this.#searchError) {
      return { outcome: "unknown", summary: `It was sent. ${this.#searchError}` };
    }
    const { from, timeout } = this.#plan;
    const summary = [
      `It was not in ${inbox.name} after ${formatDuration(timeout)}.`,
      ...(view ? [`It was ${queue.sentence(view)}`] : []),
      `It may be delayed or in quarantine; if a later server refused it, the bounce goes to ${from}.`,
    ];
    return { outcome: "missing", summary: summary.join(" ") };
  }

  /**
   * Deletes a probe that is stuck in the queue. Otherwise, regular checks would pile probes up
   * behind a dead upstream, and all would bounce later.
   */
  async #deleteIfStuck({ queueId, view, seconds }: ProbeProgress): Promise<void> {
    const stuck = view?.state === "queued" || view?.state === "held";
    if (!queueId || !stuck || seconds !== undefined || this.#plan.keep) return;
    await this.#ask((store) => store.act("delete", { ids: [queueId] }, "sealpost check"));
  }

  /** Runs a query of the queue. The queue only adds detail, so the check continues if it fails. */
  async #ask<T>(work: (store: queue.CheckStore) => Promise<T>): Promise<T | undefined> {
    try {
      return this.#store && (await work(this.#store));
    } catch (error) {
      this.#say(`The queue cannot be read: ${causeOf(error)}`);
      this.#store = undefined;
      return undefined;
    }
  }
}

function adviceOn({ kind, cause }: { kind: "refused" | "unreachable"; cause: string }): string {
  if (kind === "unreachable") return " Is `sealpost serve` running?";
  const needsLogin = /^53[05] |access\.networks/.test(cause);
  return needsLogin ? " check.relay takes a url, a user and a password." : "";
}
