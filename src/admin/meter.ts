// Counts what submission and delivery do. No label takes its value from a message or a client.
import { Counter, Histogram, Registry } from "prom-client";
import { MINUTE, repeat, SECOND, type Clock, type Service } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import { causeOf } from "../base/problem.js";
import type { GuardVerdict } from "../signing/screening.js";
import type { MessageFacts, Outcome } from "../store/queue/records.js";
import type { SharedState } from "../store/state/records.js";
import type { Filtered, MilterObserver } from "../submission/milter/reporter.js";
import type { Prepared } from "../submission/prepare.js";
import type { SubmissionObserver } from "../submission/submission-service.js";
import { FlowRecord } from "./flow.js";

/** Stored domains share one label, so that the metrics do not grow with their number. */
const STORED_DOMAINS = "(stored)";

/**
 * Label values that are exported from the start, at 0. A series that first appears at 1 shows no
 * increase, and so would fire no alert.
 */
const AT_ZERO = {
  unsigned: ["unknown-domain", "pending", "sign-error", "srs-return"],
  refused: [
    ["address", "bad-from", "bare-name", "client-left", "connections", "disk-space", "from-domain"],
    ["guard", "guard-busy", "idle", "login", "long-command", "loop", "mime", "mixed-authors"],
    ["network", "no-from", "parameter", "proxy", "recipient-rate", "recipients", "sign-error"],
    ["local-user", "srs", "srs-rate"],
    ["size", "stalled", "storage", "timeout", "tls-required", "two-from", "unknown-domain"],
    [
      "auth-mechanism",
      "auth-needs-tls",
      "auth-unavailable",
      "command",
      "sender",
      "tls-unavailable",
    ],
  ].flat(),
  outcomes: ["delivered", "deferred", "bounced", "failed", "suppressed"],
  guard: ["clean", "reported", "redacted", "held", "rejected"],
};

/** Past this many values of one label, the rest are counted as `other`. */
const MOST_VALUES = 1000;

type Add = (value: string, amount?: number) => void;

export class Meter implements SubmissionObserver, MilterObserver, Service {
  readonly registry = new Registry();
  readonly flow: FlowRecord;
  readonly #clock: Clock;
  readonly #saving: Service;
  readonly #cannotSave: (error: unknown) => void;

  readonly #accepted = this.#plain("accepted_total", "Messages accepted and stored.");
  readonly #wrongTokens = this.#plain("wrong_tokens_total", "HTTP requests with a wrong token.");
  readonly #signed = this.#by("domain", "signed_total", "Accepted messages that were signed.");
  readonly #unsigned = this.#by(
    "reason",
    "unsigned_total",
    "Accepted messages that were not signed.",
    AT_ZERO.unsigned,
  );
  readonly #refused = this.#by(
    "reason",
    "refused_total",
    "Connections, logins, recipients and messages that were refused.",
    AT_ZERO.refused,
  );
  readonly #reports = this.#by("signed", "reports_total", "Delivery reports that were made.", [
    "true",
    "false",
  ]);
  readonly #outcomes = this.#by(
    "outcome",
    "outcomes_total",
    "Outcomes, one for each recipient of each attempt.",
    AT_ZERO.outcomes,
  );
  readonly #guarded = this.#by(
    "outcome",
    "guard_messages_total",
    "Messages that the content guard looked at.",
    AT_ZERO.guard,
  );
  readonly #findings = this.#by("type", "guard_findings_total", "Sensitive values found.");
  readonly #unreadable = this.#by(
    "reason",
    "guard_unreadable_total",
    "Messages with a part that the guard could not read.",
  );
  readonly #filtered = this.#by(
    "outcome",
    "milter_messages_total",
    "Messages that the milter let through.",
    ["signed", "unsigned", "verified", "passed"],
  );
  readonly #verified = this.#by(
    "result",
    "milter_verified_total",
    "Messages that the milter verified and let through, by their best DKIM result.",
    ["pass", "fail", "permerror", "temperror", "none"],
  );
  readonly #tried = this.#by(
    "difference",
    "milter_trial_total",
    "Messages of a milter trial, by how Sealpost would have treated them differently.",
    ["none", "signature", "repair", "refusal"],
  );
  readonly #commitTime = this.#histogram(
    "commit_duration_seconds",
    "How long a signed message took to be stored.",
    [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10],
  );
  readonly #latency = this.#histogram(
    "delivery_latency_seconds",
    "From acceptance to delivery, for each recipient.",
    [0.01, 0.05, 0.25, 1, 5, 15, 60, 300, 900, 3600, 14_400, 86_400],
  );

  constructor({ state, clock, log }: { state: SharedState; clock: Clock; log: Log }) {
    this.#clock = clock;
    this.flow = new FlowRecord(state, clock);
    this.#cannotSave = (error) => log.debug({ cause: causeOf(error) }, "cannot store the flow");
    this.#saving = repeat(clock, MINUTE, () => this.flow.save(), this.#cannotSave);
  }

  accepted({ messages, unsigned, guard, hasStoredDomain }: Prepared, commitTime: number): void {
    this.#accepted.inc();
    this.flow.count("accepted");
    this.#commitTime.observe(commitTime / SECOND);
    const domain = messages[0]?.signatures[0]?.domain;
    if (domain !== undefined) this.#signed(hasStoredDomain ? STORED_DOMAINS : domain);
    if (unsigned) {
      this.#unsigned(unsigned.reason);
      this.flow.count("unsigned");
    }
    for (const { recipients } of messages) {
      for (const { state } of recipients) if (state === "suppressed") this.#outcomes(state);
    }
    if (guard) this.#noteVerdict(guard);
  }

  refused(reason: string, guard?: GuardVerdict): void {
    this.#refused(reason);
    this.flow.count("refused");
    if (guard) this.#noteVerdict(guard);
  }

  filtered({ outcome, domain, unsigned, guard, result }: Filtered): void {
    this.#filtered(outcome);
    if (domain !== undefined) this.#signed(domain);
    if (result !== undefined) this.#verified(result);
    if (unsigned) this.#unsigned(unsigned.reason);
    if (guard) this.#noteVerdict(guard);
  }

  tried(differences: readonly string[]): void {
    for (const difference of differences.length > 0 ? differences : ["none"]) {
      this.#tried(difference);
    }
  }

  reported({ unsigned }: Prepared): void {
    this.#reports(String(!unsigned));
  }

  /** Counts one recipient's outcome. Delivery calls it after each attempt. */
  readonly attempted = (message: MessageFacts, _recipient: unknown, { kind }: Outcome): void => {
    if (kind === "returned") return;
    this.#outcomes(kind);
    if (kind === "suppressed") return;
    // The flow is of the senders' mail. A bounce notice that arrives is no success of that mail.
    if (message.reportOn === undefined) this.flow.count(kind === "failed" ? "bounced" : kind);
    if (kind !== "delivered") return;
    this.#latency.observe(Math.max(0, this.#clock.now() - message.acceptedAt) / SECOND);
  };

  wrongToken(): void {
    this.#wrongTokens.inc();
  }

  /** Gives each domain its series before its first message. */
  expectDomains(domains: Iterable<string>): void {
    for (const domain of domains) this.#signed(domain, 0);
  }

  async stop(): Promise<void> {
    await this.#saving.stop();
    await this.flow.save().catch(this.#cannotSave);
  }

  #noteVerdict({ outcome, findings, unreadable }: GuardVerdict): void {
    this.#guarded(outcome);
    for (const [type, count] of Object.entries(findings)) this.#findings(type, count);
    for (const reason of unreadable) this.#unreadable(reason);
  }

  #plain(name: string, help: string): Counter {
    return new Counter({ name: `sealpost_${name}`, help, registers: [this.registry] });
  }

  #by(label: string, name: string, help: string, atZero: readonly string[] = []): Add {
    const registers = [this.registry];
    const counter = new Counter({ name: `sealpost_${name}`, help, labelNames: [label], registers });
    const seen = new Set<string>();
    const add: Add = (value, amount = 1) => {
      if (seen.size < MOST_VALUES) seen.add(value);
      counter.inc({ [label]: seen.has(value) ? value : "other" }, amount);
    };
    for (const value of atZero) add(value, 0);
    return add;
  }

  #histogram(name: string, help: string, buckets: number[]): Histogram {
    return new Histogram({ name: `sealpost_${name}`, help, buckets, registers: [this.registry] });
  }
}
