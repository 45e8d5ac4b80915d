// Where each key stands, and what happens next, for `sealpost rotate --status` and the console.
import { groupBy } from "../../base/group-by.js";
import type { DomainSettings } from "../../config/domains.js";
import { keyRecordName } from "../../dkim/key-record.js";
import type { DnsRecord } from "../../dns/record-formats.js";
import { aliasRecord, delegatedSelectors, keptRecord } from "../delegation.js";
import { recordOf } from "../generate.js";
import type { Keyring, LoadedKey } from "../keyring.js";
import type { RotatingSettings } from "./context.js";
import { publisherFor } from "./publish.js";
import { isFinished, isWaiting, type Entry, type KeyState, type RotationState } from "./state.js";

/** RFC 6376 §3.6.1: an empty p= revokes a key. */
export const REVOKED = "v=DKIM1; p=";

export interface KeyStatus {
  readonly domain: string;
  readonly selector: string;
  /** The name of the key's selector chain. Public JSON calls it `line`. */
  readonly line: string;
  readonly state: KeyState;
  /** When it entered that state, where that is known. */
  readonly at: number | undefined;
  /** When its next step is due, where only time stands in the way. */
  readonly nextAt?: number | undefined;
  /** What happens next, or what the operator must do. It may quote text from DNS. */
  readonly next: string;
  readonly needsOperator: boolean;
  /** What the operator must publish. */
  readonly records: readonly DnsRecord[];
}

type Outlook = Pick<KeyStatus, "next" | "nextAt"> &
  Partial<Pick<KeyStatus, "needsOperator" | "records">>;

type Known = Pick<
  Entry,
  "line" | "selector" | "state" | "value" | "holdUp" | "readyAt" | "clearAt" | "sentAt"
> & { since?: number | undefined };

interface Subject {
  readonly settings: RotatingSettings;
  readonly domain: string;
  readonly rules: DomainSettings;
  readonly entry: Known;
  readonly chain: readonly Known[];
}

export function keysByDomain({ keys }: Keyring): Map<string, LoadedKey[]> {
  return groupBy(keys, ({ domain }) => domain);
}

/** Lists each key that signs, waits or retires, and the last revoked key of each chain. */
export function rotationStatus(
  settings: RotatingSettings,
  keyring: Keyring,
  rotationStates = keyring.rotationStates,
): KeyStatus[] {
  const keys = keysByDomain(keyring);
  return [...settings.domains].flatMap(([domain, rules]) => {
    const loaded = keys.get(domain) ?? [];
    // A chain that the settings no longer name is left out, except for its retiring and revoked
    // keys.
    const known = knownKeys(rotationStates.get(domain)?.rotationState, loaded).filter(
      ({ line, state }) =>
        state === "retiring" ||
        state === "revoked" ||
        rules.selectors.includes(line) ||
        loaded.some((key) => key.chain === line),
    );
    return known.map((entry) => {
      const chain = known.filter((other) => other.line === entry.line);
      const outlook = outlookOf({ settings, domain, rules, entry, chain });
      const { selector, state, since: at } = entry;
      return {
        domain,
        selector,
        line: entry.line,
        state,
        at,
        needsOperator: false,
        records: [],
        ...outlook,
      };
    });
  });
}

function knownKeys(
  rotationState: RotationState | undefined,
  loaded: readonly LoadedKey[],
): Known[] {
  const entries = rotationState?.keys ?? [];
  const isNews = (entry: Entry): boolean =>
    !isFinished(entry) ||
    entry === entries.findLast((one) => one.line === entry.line && isFinished(one));
  const untouched = loaded.flatMap((key): Known | [] => {
    const { chain, selector, state, modified } = key;
    if (chain === undefined || entries.some((entry) => entry.selector === selector)) return [];
    return {
      line: chain,
      selector,
      state,
      since: modified,
      value: isWaiting(key) ? recordOf(key).value : "",
    };
  });
  return [...entries.filter(isNews), ...untouched];
}

function outlookOf(subject: Subject): Outlook {
  const { entry, settings } = subject;
  const { state, holdUp, readyAt, clearAt } = entry;
  if (state === "generated") return awaitingRecord(subject);
  if (state === "revoked") return awaitingRemoval(subject);
  if (holdUp !== undefined) return { next: holdUp, needsOperator: true };
  if (state === "active") return signing(subject);
  if (state === "published") {
    return {
      next: "Its record is on every name server. It signs once cached answers have expired.",
      nextAt: readyAt,
    };
  }
  if (clearAt === undefined) {
    return { next: "Keep its record. The grace period starts once no queued mail needs it." };
  }
  return {
    next: "Keep its record until the grace period ends.",
    nextAt: clearAt + settings.rotation.grace,
  };
}

function signing({ entry, rules: { rotate }, chain }: Subject): Outlook {
  if (chain.some(isWaiting)) return { next: "It signs until the new key is ready." };
  if (rotate === undefined) return { next: "It signs. `sealpost rotate` replaces it." };
  const nextAt = entry.since === undefined ? undefined : entry.since + rotate;
  return { next: "It signs, and a new key is made when it is due.", nextAt };
}

function awaitingRecord({ settings, domain, rules, entry, chain }: Subject): Outlook {
  const { selector, value, holdUp } = entry;
  const name = { domain, selector, delegate: rules.delegate };
  const record = keptRecord(name, value);
  const automatic = publisherFor(settings.rotation, record.name) !== undefined;
  const active = chain.find(({ state }) => state === "active");
  const otherwise = rules.pending
    ? "mail leaves without its signature"
    : "mail is refused with 451";
  const meanwhile = `Until it is seen, ${active ? `${active.selector} goes on signing` : otherwise}.`;
  const needsAlias = rules.delegate !== undefined && (!active || holdUp !== undefined);
  if (automatic && holdUp === undefined && !needsAlias) {
    return { next: `Its record is being published. ${meanwhile}` };
  }
  const selectors = active ? [selector] : delegatedSelectors(entry.line);
  const aliases = selectors.map((one) => aliasRecord({ ...name, selector: one }));
  const records = [
    ...(needsAlias ? aliases : []),
    ...(automatic && (needsAlias || !holdUp) ? [] : [record]),
  ];
  const task = holdUp ?? `Publish the record of ${keyRecordName(domain, selector)}.`;
  return { next: `${task} ${meanwhile}`, needsOperator: true, records };
}

function awaitingRemoval({ domain, rules, entry }: Subject): Outlook {
  const { selector, holdUp, value } = entry;
  if (value === REVOKED) return { next: "Its key is gone from DNS." };
  if (holdUp === undefined) return { next: "Its record is being revoked." };
  const record = keptRecord({ domain, selector, delegate: rules.delegate }, REVOKED);
  return { next: holdUp, needsOperator: true, records: [record] };
}
