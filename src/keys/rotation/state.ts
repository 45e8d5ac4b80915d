// What rotation knows of one domain's keys. This is a stored format, which every later release must
// read. A field may be added freely, and is kept by a release that does not know it. Any other
// change needs a new version. It holds no secret.
import { z } from "zod";
import { canonicalDomain } from "../../message/domain.js";

const VERSION = 1;

/** A selector names a file, so nothing that could leave a folder passes. */
const selector = z.string().refine((name) => canonicalDomain(name) === name);

const entrySchema = z.looseObject({
  /** The name of the key's selector chain. The field is stored as `line`, so it keeps that name. */
  line: selector,
  selector,
  state: z.enum(["generated", "published", "active", "retiring", "revoked"]),
  /** When it entered that state. */
  since: z.number(),
  /** Whether rotation made the key. Otherwise it is the operator's. */
  made: z.boolean(),
  fingerprint: z.string(),
  /** Its TXT record. */
  value: z.string(),
  /** When a publisher last accepted the DNS change that this state needs. */
  sentAt: z.number().optional(),
  /** For a published key: when every cached earlier answer will have expired. */
  readyAt: z.number().optional(),
  /** For a retiring key: since when no relay has signed with it and no queued mail needs it. */
  clearAt: z.number().optional(),
  /** For a revoked key: when it was found to be gone from every name server. */
  goneAt: z.number().optional(),
  /** How long a cache may hold a record that this selector has had. */
  ttl: z.number().optional(),
  /** What blocked the key's next step at the last check, if the operator may have to act. */
  holdUp: z.string().optional(),
});

const rotationStateSchema = z.looseObject({
  version: z.literal(VERSION),
  /** Grows with each change, which shows which of two copies is newer. */
  revision: z.number(),
  /** When a pending domain began to sign. */
  releasedAt: z.number().optional(),
  /** The oldest first. */
  keys: z.array(entrySchema),
});

export type Entry = z.output<typeof entrySchema>;
export type RotationState = z.output<typeof rotationStateSchema>;
export type KeyState = Entry["state"];

export function emptyRotationState(): RotationState {
  return { version: VERSION, revision: 0, keys: [] };
}

export function parseRotationState(text: string): RotationState | "newer" | "damaged" {
  try {
    const stored: unknown = JSON.parse(text);
    const { version } = Object(stored) as { version?: unknown };
    return Number(version) > VERSION ? "newer" : rotationStateSchema.parse(stored);
  } catch {
    return "damaged";
  }
}

export function isWaiting({ state }: Pick<Entry, "state">): boolean {
  return state === "generated" || state === "published";
}

export function isFinished({ goneAt }: Entry): boolean {
  return goneAt !== undefined;
}

/** The chain that a selector belongs to. The settings may name a chain by any of its selectors. */
export function chainOf({ keys }: RotationState, name: string): string {
  return keys.find((key) => key.selector === name)?.line ?? name;
}
