// Runs the content guard on a draft. This comes between repair and signing, the last moment at
// which content may change. Only the guard's types are imported, so a relay with no guard loads
// none of its code.
import type { Stream } from "../config/streams.js";
import type { Guard } from "../guard/guard.js";
import { Refusal } from "../message/smtp-reply.js";
import { normalise, type Draft, type NormaliseOptions } from "./spool/normalise.js";

/** What the guard found and did. It never holds a value that was found, so it is safe to log. */
export interface GuardVerdict {
  readonly outcome: "clean" | "reported" | "redacted" | "held" | "rejected";
  /** How many values of each type were found. */
  readonly findings: Readonly<Record<string, number>>;
  /** The reasons why parts of the message could not be read. */
  readonly unreadable: readonly string[];
}

export interface Screened extends GuardVerdict {
  /** The draft to sign. After a redaction it is a new one, and the caller disposes of both. */
  readonly draft: Draft;
  /** The reason to hold the message. Undefined if it may be sent. */
  readonly hold: string | undefined;
  /** The Subject for listings and history, with each sensitive value replaced by its type. */
  readonly subject: string;
}

export class GuardRefusal extends Refusal {
  readonly verdict: GuardVerdict;

  constructor(verdict: GuardVerdict, text: string) {
    super("guard", 550, "5.7.1", text);
    this.verdict = verdict;
  }
}

/**
 * Throws a `GuardRefusal` if the message is refused. Returns undefined if the guard's action is
 * `off`.
 */
export async function screen(
  guard: Guard,
  draft: Draft,
  stream: Stream | undefined,
  options: NormaliseOptions,
): Promise<Screened | undefined> {
  const action = stream?.guard?.action ?? guard.settings.action;
  if (action === "off") return undefined;
  const onUnreadable = stream?.guard?.unreadable ?? guard.settings.unreadable;
  const { findings, notRewritten, unreadable, subject, redacted } = await guard.inspect(
    draft,
    stream?.name ?? "default",
    options.limits,
  );

  const counts = { findings: Object.fromEntries(findings), unreadable: [...unreadable] };
  const found = findings.size > 0 && `it contains ${[...findings.keys()].join(", ")}`;
  const unread = unreadable.size > 0 && `part of it cannot be read (${[...unreadable].join(", ")})`;
  const stuck =
    notRewritten.size > 0 &&
    `it contains ${[...notRewritten].join(", ")} in a part that cannot be rewritten`;

  const refusal = (action === "reject" && found) || (onUnreadable === "reject" && unread);
  if (refusal) {
    throw new GuardRefusal(
      { ...counts, outcome: "rejected" },
      `The content policy refuses this message: ${refusal}`,
    );
  }
  const hold =
    (action === "hold" && found) ||
    (action === "redact" && stuck) ||
    (onUnreadable === "hold" && unread) ||
    undefined;
  const outcome = hold ? "held" : !found ? "clean" : action === "redact" ? "redacted" : "reported";
  const screened = { ...counts, outcome, hold, subject } as const;
  if (action !== "redact" || !redacted) return { ...screened, draft };

  // A replacement can bring in a long line or 8-bit text, so the redacted message is repaired
  // again.
  const next = await normalise(redacted.header, redacted.content, options);
  const repairs = [...new Set([...draft.repairs, ...next.repairs])];
  return { ...screened, draft: { ...next, repairs, bodyChanged: true } };
}

/** The part of a screening that is safe to log. */
export function verdictOf({ outcome, findings, unreadable }: Screened): GuardVerdict {
  return { outcome, findings, unreadable };
}
