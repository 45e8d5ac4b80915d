// Logs and counts what the milter does. Each line has the MTA's queue id, to match its own log.
import type { Clock } from "../../base/clock.js";
import type { Log, LogFields } from "../../base/log/log.js";
import { RepeatLimiter } from "../../base/log/repeats.js";
import { causeOf } from "../../base/problem.js";
import { formatReply } from "../../message/smtp-reply.js";
import type { MilterMessage } from "../../milter/contract.js";
import { GuardRefusal, type GuardVerdict } from "../../signing/screening.js";
import type { Unsigned } from "../../signing/signatures.js";
import { addressOf } from "./clients.js";
import type { Outcome } from "./outcome.js";
import type { Difference } from "./trial.js";

/** What happened to one message, for the metrics. */
export interface Filtered {
  readonly outcome: "signed" | "unsigned" | "verified" | "passed";
  readonly domain?: string;
  readonly unsigned?: Unsigned;
  readonly guard?: GuardVerdict;
  /** For verified mail: `pass` if any signature passed, or else the first result, or `none`. */
  readonly result?: string;
}

export interface MilterObserver {
  filtered(message: Filtered): void;
  refused(reason: string, guard?: GuardVerdict): void;
  /** A trial saw a message. `differences` is empty if we would have done the same. */
  tried(differences: readonly Difference["kind"][]): void;
}

/** Refusals that the operator must act on, which are logged as errors. */
const OUR_FAULTS = new Set(["sign-error", "disk-space", "internal"]);

export class Reporter {
  readonly #log: Log;
  readonly #observer: MilterObserver | undefined;
  readonly #repeats: RepeatLimiter;

  constructor(log: Log, clock: Clock, observer: MilterObserver | undefined) {
    this.#log = log;
    this.#observer = observer;
    this.#repeats = new RepeatLimiter(clock);
  }

  decided(message: MilterMessage, outcome: Outcome): void {
    const { decision, refusal, signers, unsigned, repairs, verdicts, guard } = outcome;
    const line = about(message, outcome);
    if (refusal) {
      const verdict = refusal instanceof GuardRefusal ? refusal.verdict : undefined;
      const { reason, reply, cause } = refusal;
      this.#observer?.refused(reason, verdict);
      this.#log[OUR_FAULTS.has(reason) ? "error" : "warn"](
        {
          reason,
          ...line,
          reply: formatReply(reply),
          cause: cause && causeOf(cause),
          guard: verdict,
        },
        decision.kind === "discard" ? "discarded" : "refused",
      );
      return;
    }
    if (outcome.claimed) this.#claimed(message, outcome.claimed);
    const kind = signers ? "signed" : unsigned ? "unsigned" : verdicts ? "verified" : "passed";
    const best = verdicts?.find((it) => it.result === "pass") ?? verdicts?.[0];
    const result = verdicts && (best?.result ?? "none");
    this.#observer?.filtered({
      outcome: kind,
      domain: signers?.[0]?.domain,
      unsigned,
      guard,
      result,
    });
    const changes = decision.kind === "accept" ? decision.changes : [];
    const details = {
      signed: signers?.map((it) => `${it.domain}/${it.selector}`),
      unsigned: unsigned?.reason,
      cause: unsigned?.cause,
      repairs: repairs?.length ? repairs : undefined,
      guard,
      dkim: verdicts?.map((it) => `${it.domain}/${it.selector} ${it.code}`),
      forged: outcome.forged || undefined,
      held: changes.find((it) => it.kind === "quarantine")?.reason,
    };
    const level = unsigned || details.held ? "warn" : kind === "passed" ? "debug" : "info";
    this.#log[level](Object.assign(line, details), kind === "unsigned" ? "not signed" : kind);
  }

  /**
   * The client is a forger, or a host of ours that is missing from `internal`. Anyone can cause this
   * line, so repeats are left out, and the message is not counted as unsigned, which raises alerts.
   */
  #claimed(message: MilterMessage, domain: string): void {
    const client = addressOf(message);
    const line = this.#repeats.admit(`claim ${client}`, { client, domain });
    if (!line) return;
    const cause = "the client has not logged in, and is not in milter.internal";
    const details = { mtaQueueId: message.macro("i"), unsigned: "outside-client", cause };
    this.#log.warn({ ...line, ...details }, "not signed");
  }

  tried(message: MilterMessage, outcome: Outcome, differences: readonly Difference[]): void {
    this.#observer?.tried([...new Set(differences.map(({ kind }) => kind))]);
    const line = about(message, outcome);
    if (differences.length === 0) {
      this.#log[outcome.signers ? "info" : "debug"](line, "trial: same");
      return;
    }
    const cause = outcome.unsigned?.cause ?? outcome.refusal?.cause;
    this.#log.warn(
      { ...line, differences: differences.map(({ text }) => text), cause: cause && causeOf(cause) },
      "trial: differs",
    );
  }

  closed(reason: string, cause: string, mta: string | undefined): void {
    this.#observer?.refused(reason);
    const line = this.#repeats.admit(mta ?? "", { reason, mta, cause });
    if (line) this.#log.warn(line, "closed a milter connection");
  }
}

function about(message: MilterMessage, { from, stream }: Outcome): LogFields {
  return {
    mtaQueueId: message.macro("i"),
    sender: message.sender,
    client: addressOf(message),
    user: message.macro("auth_authen"),
    from,
    stream,
  };
}
