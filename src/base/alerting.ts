// How any part of the relay says that a person is needed. check/alerts/ does the rest: it tells
// each change once across all relays on a queue, by mail and by webhook.

/** These names are public: they appear in settings, webhooks and metrics, and in docs/alerts.md. */
export const ALERT_KINDS = [
  "key",
  "spf",
  "dmarc",
  "rotation",
  "certificate",
  "upstream",
  "destination",
  "bounces",
  "new-source",
  "pass-rate",
  "reports-stopped",
] as const;

export type AlertKind = (typeof ALERT_KINDS)[number];

/** Something that is wrong. Its text may quote DNS or a server, so escape it for display. */
export interface Condition {
  /** What it is about, such as a domain. Each kind and subject has at most one open alert. */
  readonly subject: string;
  readonly domain?: string | undefined;
  /** One line with no full stop, fit to be a mail's Subject. */
  readonly title: string;
  /** The cause, and what to do. */
  readonly detail: string;
  /** Completes "The alert clears when …". */
  readonly clearsWhen: string;
  /** Names the fault. An open alert is sent again only for a cause that it has not had before. */
  readonly cause?: string;
  /** No alert is raised until the condition has lasted this many milliseconds. */
  readonly after?: number;
  /** A figure to keep with the open alert, such as the level from before a fall. */
  readonly baseline?: number;
}

/**
 * Both methods return at once, never throw, and may be called any number of times. Conditions are
 * kept in memory, so after a restart raise again whatever is still wrong. If that does not happen
 * within five minutes, the alert clears.
 */
export interface Alerting {
  raise(kind: AlertKind, condition: Condition): void;
  clear(kind: AlertKind, subject: string): void;
}

export class RaisedConditions implements Alerting {
  readonly #byKind = new Map<AlertKind, Map<string, Condition>>();

  raise(kind: AlertKind, condition: Condition): void {
    const raised = this.#byKind.get(kind) ?? new Map<string, Condition>();
    this.#byKind.set(kind, raised.set(condition.subject, condition));
  }

  clear(kind: AlertKind, subject: string): void {
    this.#byKind.get(kind)?.delete(subject);
  }

  of(kind: AlertKind): Condition[] {
    return [...(this.#byKind.get(kind)?.values() ?? [])];
  }
}
