// Groups a domain's rows into sources, and says of each whether it is ours and whether it passes.
import { DAY } from "../base/clock.js";
import { groupBy } from "../base/group-by.js";
import { someAddresses } from "../store/dmarc/merge-rows.js";
import type { Counts, Mark, PeriodRow, SourceKind } from "../store/dmarc/records.js";
import { OTHER_SOURCES, type Identifier } from "./identify.js";
import { alsoSigns, diagnose, type Diagnosis } from "./remedies.js";

export interface Source extends Counts, Partial<Diagnosis> {
  readonly name: string;
  readonly kind: SourceKind;
  /** Some of the addresses that it sent from. */
  readonly addresses: readonly string[];
  /** The domains in From that it used. */
  readonly domains: readonly string[];
  readonly mark?: Mark | undefined;
  /** Marked as ours or, with no mark, this relay or a sender that our own DNS records let pass. */
  readonly ours: boolean;
  /** How its latest mail fared. `spf-only` passes, but would not if it were forwarded. */
  readonly state: "passing" | "spf-only" | "failing";
  readonly mailingList: boolean;
  readonly firstSeenAt: number;
  readonly lastSeenAt: number;
}

/** Receivers' DNS errors fail a little of even the best mail. */
const TOLERATED_SHARE = 0.01;
const MOST_DOMAINS = 20;

export function sumOf<Item>(items: readonly Item[], count: (item: Item) => number): number {
  return items.reduce((total, item) => total + count(item), 0);
}

export const failing = ({ messages, passing }: Counts): number => messages - passing;

const lastDay = (rows: readonly PeriodRow[]): number => Math.max(...rows.map((it) => it.lastDay));

/**
 * Whether a fault is still there, given the rows that show it. The last week decides, so that a
 * source which was mended is cleared. One that was silent that week is judged by its last mail.
 */
function persists(all: readonly PeriodRow[], faulty: readonly PeriodRow[]): boolean {
  const recent = sumOf(all, (row) => row.recent.messages);
  if (recent > 0) return sumOf(faulty, (row) => row.recent.messages) > recent * TOLERATED_SHARE;
  const share = sumOf(faulty, (row) => row.messages) / sumOf(all, (row) => row.messages);
  return share > TOLERATED_SHARE && lastDay(faulty) === lastDay(all);
}

/**
 * The rows of a fault that is still there. Each domain in From is judged by itself, so that a busy
 * domain does not hide a small one whose mail all fails.
 */
function lasting(rows: readonly PeriodRow[], isFaulty: (row: PeriodRow) => boolean): PeriodRow[] {
  return [...groupBy(rows, (row) => row.facts?.from ?? "").values()].flatMap((all) => {
    const faulty = all.filter(isFaulty);
    return persists(all, faulty) ? faulty : [];
  });
}

type IdentifiedRow = PeriodRow & { readonly name: string; readonly kind: SourceKind };

function kindOf(
  rows: readonly IdentifiedRow[],
  mark: Mark | undefined,
  identifier: Identifier,
): SourceKind {
  const known = rows.find(({ kind }) => kind === "relay" || kind === "service");
  if (known) return known.kind;
  const forwarded = sumOf(rows, (row) => (row.kind === "forwarder" ? row.messages : 0));
  const mostly = forwarded * 2 >= sumOf(rows, (row) => row.messages);
  // Forwarding can break a signature, but leaves it there. Mail with none may have started here.
  const unsigned = rows.filter(
    (row) =>
      row.kind !== "forwarder" &&
      failing(row) > 0 &&
      !row.facts?.signatures.some(({ domain }) => identifier.isOwn(domain)),
  );
  return mostly && mark !== "ours" && !persists(rows, unsigned) ? "forwarder" : "unknown";
}

function sourceOf(
  name: string,
  rows: readonly IdentifiedRow[],
  mark: Mark | undefined,
  { domain, identifier }: { domain: string; identifier: Identifier },
): Source {
  const kind = kindOf(rows, mark, identifier);
  const passing = sumOf(rows, (row) => row.passing);
  const failed = lasting(rows, (row) => failing(row) > 0);
  const bySpfAlone = lasting(rows, ({ facts }) => !!facts?.spf && !facts.dkim);
  const state = failed.length > 0 ? "failing" : bySpfAlone.length > 0 ? "spf-only" : "passing";
  // A host that only ever forwards a little of our mail is not thereby one of our senders. A forger
  // can send a signed message again, so a signature does not vouch for an unknown host that fails.
  const needsSpf = kind === "unknown" && state === "failing";
  const sendsPassingMail = rows.some(
    (row) => row.passing > 0 && row.kind !== "forwarder" && (!needsSpf || row.facts?.spf),
  );
  const authorised = sendsPassingMail && kind !== "forwarder" && name !== OTHER_SOURCES;
  const ours = mark ? mark === "ours" : kind === "relay" || authorised;
  const faulty = state === "failing" ? failed : bySpfAlone;
  // A remedy makes a sender's mail pass, so none is given for a sender that may be a forger.
  const diagnosis =
    ours && state !== "passing" && diagnose({ name, kind }, faulty, domain, identifier);
  const signs = rows.some((row) => row.facts?.dkim && row.recent.messages > 0);
  const isMixed = kind === "service" && state === "failing" && signs;
  return {
    name,
    kind,
    addresses: someAddresses(...rows.map((row) => row.addresses)),
    messages: sumOf(rows, (row) => row.messages),
    passing,
    domains: [...new Set(rows.flatMap((row) => row.facts?.from || []))].slice(0, MOST_DOMAINS),
    mark,
    ours,
    state,
    mailingList: rows.some((row) => row.facts?.via === "list"),
    firstSeenAt: Math.min(...rows.map((row) => row.firstDay)) * DAY,
    lastSeenAt: lastDay(rows) * DAY,
    ...(diagnosis && isMixed ? alsoSigns(diagnosis, name) : diagnosis),
  };
}

/** The source with the most mail comes first. */
export function groupSources(
  domain: string,
  rows: readonly PeriodRow[],
  identifier: Identifier,
  marks: ReadonlyMap<string, Mark>,
): Source[] {
  const identified = rows.map((row) => ({ ...row, ...identifier.identify(row.facts) }));
  return [...groupBy(identified, (row) => row.name)]
    .map(([name, own]) => sourceOf(name, own, marks.get(name), { domain, identifier }))
    .sort((a, b) => b.messages - a.messages || a.name.localeCompare(b.name));
}

/** Ours come first, and then those to be marked, so that a short list shows them however small. */
export function byUrgency(a: Source, b: Source): number {
  const urgency = (it: Source): number => (it.ours ? 2 : Number(needsMark(it)));
  return urgency(b) - urgency(a);
}

/** Whether the operator has yet to say if a failing source is theirs. */
export function needsMark({ state, kind, mark, ours }: Source): boolean {
  return state === "failing" && kind !== "forwarder" && mark === undefined && !ours;
}
