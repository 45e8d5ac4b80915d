// The alerts of one kind, as all relays on a queue share them in one entry of the shared state.
//
// A relay replaces the entry only if nobody else has changed it meanwhile. The same write that opens
// or clears an alert adds the notice that tells of it, so each change has exactly one notice, whichever
// relay saw it first and whenever a relay dies. notices.ts sends them.
//
// Relays can disagree: one cannot reach the upstream while another can. So each alert lists the relays
// that see it, and clears only when none does. A relay that has stopped drops off the list in time.
import { randomUUID } from "node:crypto";
import type { AlertKind, Condition } from "../../base/alerting.js";
import { DAY, MINUTE } from "../../base/clock.js";
import { shortened } from "../../base/wording.js";
import type { SharedState } from "../../store/state/records.js";

export interface Alert extends Pick<
  Condition,
  "subject" | "domain" | "title" | "detail" | "clearsWhen"
> {
  /** The same from when the alert is raised until it clears. */
  readonly id: string;
  /** `test` is what `sealpost alerts test` sends. */
  readonly kind: AlertKind | "test";
  /** The host name of the relay that raised it. */
  readonly relay: string;
  readonly raisedAt: number;
  readonly clearedAt?: number;
}

export interface OpenAlert {
  readonly alert: Alert;
  /** The causes that have been told. */
  readonly causes: readonly string[];
  readonly baseline?: number | undefined;
  /** For each relay that sees the condition, the time until which its word counts. */
  readonly seenBy: Readonly<Record<string, number>>;
}

/** The changes that one look found. They go in one mail, and in a webhook each. */
export interface Notice {
  readonly id: string;
  readonly at: number;
  readonly alerts: readonly Alert[];
}

export interface Register {
  readonly open: readonly OpenAlert[];
  /** The last week's, the newest first. */
  readonly cleared: readonly Alert[];
  readonly unsent: readonly Notice[];
}

/** What one relay sees of one kind. */
export interface Sighting {
  readonly conditions: readonly Condition[];
  /** Whether this relay cannot tell just now. It then does not clear that subject's alert. */
  readonly isUnsure?: (subject: string) => boolean;
}

export interface Observer {
  /** Differs for each running relay, even if they share a host name. */
  readonly id: string;
  readonly hostname: string;
  readonly now: number;
  /** Whether a condition has lasted long enough to be told. */
  readonly hasLasted: (condition: Condition) => boolean;
}

export const REGISTERS = "alerts/";
export const EMPTY: Register = { open: [], cleared: [], unsent: [] };

const WORD_COUNTS_FOR = 5 * MINUTE;
const MOST = { open: 1000, cleared: 50, unsent: 100, causes: 20, title: 200, detail: 2000 };

/** Applies a change, and starts again if another relay wrote first. Gives the result. */
export async function updateRegister(
  state: SharedState,
  kind: Alert["kind"],
  change: (register: Register) => Register | Promise<Register>,
): Promise<Register> {
  for (;;) {
    const entry = await state.get(REGISTERS + kind);
    const before = entry ? (JSON.parse(entry.value) as Register) : EMPTY;
    const after = await change(before);
    const value = JSON.stringify(after);
    if (value === (entry?.value ?? JSON.stringify(EMPTY))) return after;
    if (await state.put(REGISTERS + kind, value, { ifVersion: entry?.version ?? 0 })) return after;
  }
}

/** Every kind's open alerts, the oldest first, and those that cleared lately, the newest first. */
export async function listAlerts(state: SharedState): Promise<Record<"open" | "cleared", Alert[]>> {
  const all = (await state.list(REGISTERS)).map(({ value }) => JSON.parse(value) as Register);
  const open = all.flatMap((register) => register.open.map(({ alert }) => alert));
  const cleared = all.flatMap((register) => register.cleared);
  return {
    open: open.sort((a, b) => a.raisedAt - b.raisedAt),
    cleared: cleared.sort((a, b) => (b.clearedAt ?? 0) - (a.clearedAt ?? 0)),
  };
}

export function withNotice(register: Register, alerts: readonly Alert[], at: number): Register {
  if (alerts.length === 0) return register;
  const unsent = [...register.unsent, { id: randomUUID(), at, alerts }];
  return { ...register, unsent: unsent.slice(-MOST.unsent) };
}

/** The register once this relay's sighting is taken into account. */
export function reconcile(
  register: Register,
  kind: AlertKind,
  { conditions, isUnsure }: Sighting,
  observer: Observer,
): Register {
  const { now, hostname } = observer;
  const seen = new Map(conditions.map((condition) => [condition.subject, condition]));
  const open: OpenAlert[] = [];
  const raised: Alert[] = [];
  const cleared: Alert[] = [];
  const tell = (entry: OpenAlert, condition: Condition): OpenAlert => {
    const alert = { ...entry.alert, ...textOf(condition) };
    raised.push(alert);
    return {
      ...entry,
      alert,
      causes: [...entry.causes, condition.cause ?? ""].slice(-MOST.causes),
    };
  };

  for (const earlier of register.open) {
    const { subject } = earlier.alert;
    const condition = seen.get(subject);
    seen.delete(subject);
    const entry = { ...earlier, seenBy: witnesses(earlier, observer, condition !== undefined) };
    if (condition && observer.hasLasted(condition)) {
      open.push(entry.causes.includes(condition.cause ?? "") ? entry : tell(entry, condition));
    } else if (Object.keys(entry.seenBy).length > 0 || isUnsure?.(subject)) {
      open.push(entry);
    } else {
      cleared.push({ ...entry.alert, clearedAt: now });
    }
  }
  for (const condition of seen.values()) {
    if (open.length >= MOST.open || !observer.hasLasted(condition)) continue;
    const { subject, domain, baseline } = condition;
    const identity = { id: randomUUID(), kind, subject, domain, relay: hostname, raisedAt: now };
    const alert = { ...identity, ...textOf(condition) };
    const seenBy = { [observer.id]: now + WORD_COUNTS_FOR };
    open.push(tell({ alert, causes: [], baseline, seenBy }, condition));
  }

  const lately = register.cleared.filter(({ clearedAt = 0 }) => now - clearedAt <= 7 * DAY);
  const next = { ...register, open, cleared: [...cleared, ...lately].slice(0, MOST.cleared) };
  return withNotice(next, [...raised, ...cleared], now);
}

function textOf(condition: Condition): Pick<Alert, "title" | "detail" | "clearsWhen"> {
  return {
    title: shortened(condition.title, MOST.title),
    detail: shortened(condition.detail, MOST.detail),
    clearsWhen: condition.clearsWhen,
  };
}

/** A relay renews its word only when half of the time is gone, so most looks write nothing. */
function witnesses(
  { seenBy }: OpenAlert,
  { id, now }: Observer,
  sees: boolean,
): OpenAlert["seenBy"] {
  const live = new Map(Object.entries(seenBy).filter(([, until]) => until > now));
  if (!sees) live.delete(id);
  else if ((live.get(id) ?? 0) - now < WORD_COUNTS_FOR / 2) live.set(id, now + WORD_COUNTS_FOR);
  return Object.fromEntries(live);
}
