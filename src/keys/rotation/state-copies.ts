// A ledger is kept twice. The queue's copy is the one that relays share, and a change is decided by
// a conditional write there. The copy beside the keys outlives a lost queue, goes into the same
// backup as they do, and serves commands that open no queue. The higher revision is the truth.
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { giveToOwnerOf, writePrivateFile } from "../../base/private-file.js";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import type { SharedState, StateEntry } from "../../store/store.js";
import { parseLedger, type Ledger } from "./state.js";

const PREFIX = "rotation:domain:";

export interface Copies {
  /** The newer copy. Absent where there is a fault. */
  readonly ledger?: Ledger;
  readonly fault?: string;
  /** The revision of each copy, or 0. */
  readonly inFolder: number;
  readonly inQueue: number;
  /** The version of the queue's entry, for a conditional write. */
  readonly entryVersion: number;
  /** Changes whenever the file does. */
  readonly fileStamp: string | undefined;
}

/** By domain. One that rotation has never touched has none. */
export type Ledgers = ReadonlyMap<string, Copies>;

export interface Shelves {
  readonly folder: string;
  /** Absent where no relay has made a queue yet. */
  readonly state?: SharedState | undefined;
}

function fileOf(folder: string, domain: string): string {
  return join(folder, domain, "rotation.json");
}

/** Those of `known` whose copies have not changed are not read again: a relay asks each minute. */
export async function readLedgers(
  folder: string,
  domains: Iterable<string>,
  state?: SharedState,
  known?: Ledgers,
): Promise<Ledgers> {
  const entries = new Map((await state?.list(PREFIX))?.map((entry) => [entry.key, entry]));
  const ledgers = new Map<string, Copies>();
  for (const domain of domains) {
    const copies = compare(
      fileOf(folder, domain),
      entries.get(PREFIX + domain),
      known?.get(domain),
    );
    if (copies) ledgers.set(domain, copies);
  }
  return ledgers;
}

export async function readLedger(
  { folder, state }: Shelves,
  domain: string,
): Promise<Copies | undefined> {
  return compare(fileOf(folder, domain), await state?.get(PREFIX + domain));
}

function compare(file: string, entry: StateEntry | undefined, known?: Copies): Copies | undefined {
  const [fileStamp, entryVersion] = [stampOf(file), entry?.version ?? 0];
  const unchanged = known?.entryVersion === entryVersion && known.fileStamp === fileStamp;
  if (unchanged && known.ledger) return known;
  const filed = fileStamp === undefined ? undefined : readFiled(file);
  const queued = entry && parseLedger(entry.value);
  if (filed === undefined && queued === undefined) return undefined;
  const [own, shared] = [filed, queued].map((one) => (typeof one === "object" ? one : undefined));
  const [inFolder, inQueue] = [own?.revision ?? 0, shared?.revision ?? 0];
  const copies = { inFolder, inQueue, entryVersion, fileStamp };
  if (filed === "newer" || queued === "newer") {
    const fault = `${file}, or its copy in the queue, was written by a later release of Sealpost. Upgrade this one.`;
    return { ...copies, fault };
  }
  const ledger = inFolder > inQueue ? own : shared;
  if (ledger) return { ...copies, ledger };
  const cause =
    typeof filed === "string" && filed !== "damaged" ? filed : "it is damaged or missing";
  const fault = `${file} says which keys may sign, and cannot be read: ${cause}. Restore it from a backup or another relay.`;
  return { ...copies, fault };
}

/** Undefined where there is no file. */
function stampOf(file: string): string | undefined {
  try {
    // Most domains have none, and an exception for each would slow the start.
    const stats = statSync(file, { throwIfNoEntry: false });
    return stats && `${stats.ino} ${stats.size} ${stats.ctimeMs}`;
  } catch (error) {
    return errorCode(error) === "ENOTDIR" ? undefined : causeOf(error);
  }
}

/** The ledger, or why there is none. */
function readFiled(file: string): Ledger | string {
  try {
    return parseLedger(readFileSync(file, "utf8").replace(/^\uFEFF/, ""));
  } catch (error) {
    return causeOf(error);
  }
}

/** Writes over the version that was read, and says whether nobody else had written meanwhile. */
function putInQueue(
  state: SharedState,
  domain: string,
  ledger: Ledger,
  ifVersion: number,
): Promise<boolean> {
  return state.put(PREFIX + domain, JSON.stringify(ledger), { ifVersion });
}

export async function putInFolder(folder: string, domain: string, ledger: Ledger): Promise<void> {
  const file = fileOf(folder, domain);
  await writePrivateFile(file, `${JSON.stringify(ledger, undefined, 2)}\n`, { replace: true });
  await giveToOwnerOf(folder, file);
}

/** Stores the next revision. The queue's copy is enough where the keys folder is read-only. */
export async function saveLedger(shelves: Shelves, domain: string, ledger: Ledger): Promise<void> {
  const { folder, state } = shelves;
  const before = await readLedger(shelves, domain);
  const unchanged = (before?.ledger?.revision ?? 0) === ledger.revision++;
  if (
    !unchanged ||
    (state && !(await putInQueue(state, domain, ledger, before?.entryVersion ?? 0)))
  ) {
    throw new Problem(`The keys of ${domain} were changed by another relay or command. Try again.`);
  }
  // Each relay goes on trying to level the copies, and says so while it cannot.
  await putInFolder(folder, domain, ledger).catch((error: unknown) => {
    if (!state) throw error;
  });
}

/** Brings the older copy up to the newer. */
export async function levelCopies(
  { folder, state }: Shelves,
  domain: string,
  { ledger, inFolder, inQueue, entryVersion }: Copies,
): Promise<void> {
  if (!ledger || !state) return;
  if (inQueue < inFolder) await putInQueue(state, domain, ledger, entryVersion);
  if (inFolder < inQueue) await putInFolder(folder, domain, ledger);
}
