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
import type { Resolver } from "../../dns/resolver.js";
import { ImapFailure } from "../../imap/failure.js";
import { headerOf } from "../mailbox/examine.js";
import { submitMail } from "../submit.js";
import type { Destination, IsWanted, Landed } from "./destination.js";
import { judge, type Conclusion, type Judged } from "./judge.js";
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

export interface CheckParts {
  readonly resolver: Resolver;
  readonly clock: Clock;
  /** The relay's queue, if it can be opened. */
  readonly store?: queue.CheckStore;
  readonly openDestination: (wanted: IsWanted, deadline: AbortSignal) => Promise<Destination>;
  /** Called with a line of text at each step. The text may quote a server. */
  readonly progress?: (line: string) => void;
}

export interface ProbeReport extends Conclusion, Partial<Omit<Judged, keyof Conclusion>> {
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
}

interface Journey {
  readonly probe: Probe;
  sentAt?: number;
  queueId?: string;
  signed?: Buffer;
  view?: queue.QueueView;
  seconds?: number;
  end?: Conclusion | Judged;
}

const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 5 * SECOND;
const REMINDER = 15 * SECOND;

/** Runs the check. Wrong settings throw a Problem; any other failure is part of the report. */
export async function runCheck(plan: CheckPlan, parts: CheckParts): Promise<CheckReport> {
  const deadline = new AbortController();
  const cancel = parts.clock.after(plan.timeout, () => deadline.abort());
  try {
    const probes = await new Check(plan, parts, deadline.signal).run();
    const outcomes = new Set(probes.map(({ outcome }) => outcome));
    outcomes.delete("pass");
    const unsure = outcomes.delete("unknown");
    const result = outcomes.size > 0 ? "fail" : unsure ? "unknown" : "pass";
    return { result, from: plan.from, to: plan.to, probes };
  } finally {
    cancel();
  }
}

class Check {
  readonly #plan: CheckPlan;
  readonly #parts: CheckParts;
  readonly #deadline: AbortSignal;
  readonly #journeys: readonly Journey[];
  readonly #say: (line: string) => void;
  #store: queue.CheckStore | undefined;
  /** Why the latest search of the mailbox failed. Undefined if it worked. */
  #blind: string | undefined;

  constructor(plan: CheckPlan, parts: CheckParts, deadline: AbortSignal) {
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
    const destination = await this.#open();
    if (destination) {
      try {
        for (const journey of this.#journeys) await this.#send(journey);
        await this.#wait(destination);
      } finally {
        await destination.close();
      }
    }
    const reports = [];
    for (const journey of this.#journeys) {
      await this.#follow(journey);
      const { probe, queueId, view, seconds } = journey;
      const end = journey.end ?? this.#timedOut(journey, destination);
      reports.push({ probe: probe.kind, ...end, queueId, queue: view, seconds });
      await this.#withdraw(journey);
    }
    return reports;
  }

  async #open(): Promise<Destination | undefined> {
    const wanted: IsWanted = (header) => this.#journeys.some(({ probe }) => isProbe(header, probe));
    try {
      return await this.#parts.openDestination(wanted, this.#deadline);
    } catch (error) {
      if (!(error instanceof ImapFailure)) throw error;
      if (error.kind === "refused") throw new Problem(error.message);
      const late = `The mailbox did not answer in ${formatDuration(this.#plan.timeout)}.`;
      this.#blind = this.#deadline.aborted ? late : error.message;
      return undefined;
    }
  }

  async #send(journey: Journey): Promise<void> {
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

  async #wait(destination: Destination): Promise<void> {
    const { clock } = this.#parts;
    const waiting = (): Journey[] => this.#journeys.filter(({ end }) => !end);
    const began = clock.monotonic();
    let reminders = 0;
    for (let gap = FIRST_PAUSE; waiting().length > 0; gap = Math.min(gap * 1.5, LONGEST_PAUSE)) {
      await pause(clock, gap, this.#deadline);
      if (this.#deadline.aborted) return;
      for (const journey of waiting()) await this.#follow(journey);
      await this.#search(destination);
      const waited = clock.monotonic() - began;
      if (waiting().length === 0 || waited < SECOND + reminders * REMINDER) continue;
      reminders++;
      const time = `${formatDuration(waited)} of ${formatDuration(this.#plan.timeout)}`;
      this.#say(`Looking in ${destination.name} (${time})…`);
    }
  }

  async #follow(journey: Journey): Promise<void> {
    const { queueId, view: before } = journey;
    if (!queueId || before?.state === "delivered") return;
    const view = await this.#ask((store) => queue.viewOf(store, queueId));
    if (!view) return;
    const news = queue.newsOf(view);
    const isNew = news && news !== (before && queue.newsOf(before));
    if (isNew && !journey.end) this.#say(`${journey.probe.kind}: ${news}`);
    journey.view = view;
    journey.end ??= queue.deadEnd(view);
  }

  async #search(destination: Destination): Promise<void> {
    const found: Landed[] = [];
    try {
      for await (const landed of destination.search()) {
        found.push(landed);
        if (this.#plan.keep) continue;
        await landed
          .remove()
          .catch((error: unknown) => this.#say(`A probe stays: ${causeOf(error)}`));
      }
      this.#blind = undefined;
    } catch (error) {
      // If our own deadline cut the search short, the mailbox is not at fault.
      const cause = this.#deadline.aborted ? this.#blind : causeOf(error);
      if (cause && cause !== this.#blind) this.#say(cause);
      this.#blind = cause;
    }
    for (const landed of found) await this.#judge(landed);
  }

  async #judge(landed: Landed): Promise<void> {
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

  #timedOut({ view }: Journey, destination: Destination | undefined): Conclusion {
    if (view?.state === "queued") return queue.stillQueued(view);
    if (!destination) return { outcome: "unknown", summary: `Nothing was sent. ${this.#blind}` };
    if (this.#blind) return { outcome: "unknown", summary: `It was sent. ${this.#blind}` };
    const { from, timeout } = this.#plan;
    const summary = [
      `It was not in ${destination.name} after ${formatDuration(timeout)}.`,
      ...(view ? [`It was ${queue.sentence(view)}`] : []),
      `It may be delayed or in quarantine; a later hop would bounce it to ${from}.`,
    ];
    return { outcome: "missing", summary: summary.join(" ") };
  }

  /**
   * Deletes a probe that is stuck in the queue. Otherwise, regular checks would pile probes up
   * behind a dead upstream, and all would bounce later.
   */
  async #withdraw({ queueId, view, seconds }: Journey): Promise<void> {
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
