// Each domain's rotation state is stored twice, and the copy with the higher revision counts.
// - The copy in the queue is shared by all relays. A conditional write there decides each change.
// - The copy beside the keys (rotation.json) survives the loss of the queue, is backed up with the
//   keys, and serves commands that do not open the queue.
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { giveToOwnerOf, writePrivateFile } from "../../base/private-file.js";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import type { SharedState, StateEntry } from "../../store/state/records.js";
import { parseRotationState, type RotationState } from "./state.js";

const PREFIX = "rotation:domain:";

export interface StateCopies {
  /** The newer copy. Absent where there is a fault. */
  readonly rotationState?: RotationState;
  readonly fault?: string;
  /** The revision of each copy, or 0 if that copy is missing or unreadable. */
  readonly inFolder: number;
  readonly inQueue: number;
  /** The version of the queue's entry, for a conditional write. */
  readonly entryVersion: number;
  /** Changes whenever the file does. */
  readonly fileStamp: string | undefined;
}

/** The stored state by domain. A domain that rotation has never touched has no entry. */
export type RotationStates = ReadonlyMap<string, StateCopies>;

/** Where the two copies are stored: the keys folder and the queue. */
export interface StateLocation {
  readonly folder: string;
  /** Absent where no relay has made a queue yet. */
  readonly state?: SharedState | undefined;
}

function fileOf(folder: string, domain: string): string {
  return join(folder, domain, "rotation.json");
}

/**
 * Reads the state of these domains. Entries of `known` are reused if neither copy has changed,
 * because a relay calls this every minute.
 */
export async function readRotationStates(
  folder: string,
  domains: Iterable<string>,
  state?: SharedState,
  known?: RotationStates,
): Promise<RotationStates> {
  const entries = new Map((await state?.list(PREFIX))?.map((entry) => [entry.key, entry]));
  const rotationStates = new Map<string, StateCopies>();
  for (const domain of domains) {
    const copies = compare(
      fileOf(folder, domain),
      entries.get(PREFIX + domain),
      known?.get(domain),
    );
    if (copies) rotationStates.set(domain, copies);
  }
  return rotationStates;
}

export async function readRotationState(
  { folder, state }: StateLocation,
  domain: string,
): Promise<StateCopies | undefined> {
  return compare(fileOf(folder, domain), await state?.get(PREFIX + domain));
}

function compare(
  file: string,
  entry: StateEntry | undefined,
  known?: StateCopies,
): StateCopies | undefined {
  const [fileStamp, entryVersion] = [stampOf(file), entry?.version ?? 0];
  const unchanged = known?.entryVersion === entryVersion && known.fileStamp === fileStamp;
  if (unchanged && known.rotationState) return known;
  const filed = fileStamp === undefined ? undefined : readFiled(file);
  const queued = entry && parseRotationState(entry.value);
  if (filed === undefined && queued === undefined) return undefined;
  const [own, shared] = [filed, queued].map((one) => (typeof one === "object" ? one : undefined));
  const [inFolder, inQueue] = [own?.revision ?? 0, shared?.revision ?? 0];
  const copies = { inFolder, inQueue, entryVersion, fileStamp };
  if (filed === "newer" || queued === "newer") {
    const fault = `${file}, or its copy in the queue, was written by a later release of Sealpost. Upgrade this one.`;
    return { ...copies, fault };
  }
  const rotationState = inFolder > inQueue ? own : shared;
  if (rotationState) return { ...copies, rotationState };
  const cause =
    typeof filed === "string" && filed !== "damaged" ? filed : "it is damaged or missing";
  const fault = `${file} says which keys may sign, and cannot be read: ${cause}. Restore it from a backup or another relay.`;
  return { ...copies, fault };
}

/** A text that changes whenever the file does. Undefined if there is no file. */
function stampOf(file: string): string | undefined {
  try {
    // Most domains have no such file, and an exception for each would slow the start.
    const stats = statSync(file, { throwIfNoEntry: false });
    return stats && `${stats.ino} ${stats.size} ${stats.ctimeMs}`;
  } catch (error) {
    return errorCode(error) === "ENOTDIR" ? undefined : causeOf(error);
  }
}

/** The state in the file, or the reason that it cannot be read. */
function readFiled(file: string): RotationState | string {
  try {
    return parseRotationState(readFileSync(file, "utf8").replace(/^\uFEFF/, ""));
  } catch (error) {
    return causeOf(error);
  }
}

/** Writes the queue's copy. Gives false if someone else has written it since `ifVersion`. */
function putInQueue(
  state: SharedState,
  domain: string,
  rotationState: RotationState,
  ifVersion: number,
): Promise<boolean> {
  return state.put(PREFIX + domain, JSON.stringify(rotationState), { ifVersion });
}

export async function putInFolder(
  folder: string,
  domain: string,
  rotationState: RotationState,
): Promise<void> {
  const file = fileOf(folder, domain);
  await writePrivateFile(file, `${JSON.stringify(rotationState, undefined, 2)}\n`, {
    replace: true,
  });
  await giveToOwnerOf(folder, file);
}

/** Stores the next revision. The queue's copy is enough where the keys folder is read-only. */
export async function saveRotationState(
  location: StateLocation,
  domain: string,
  rotationState: RotationState,
): Promise<void> {
  const { folder, state } = location;
  const before = await readRotationState(location, domain);
  const unchanged = (before?.rotationState?.revision ?? 0) === rotationState.revision++;
  if (
    !unchanged ||
    (state && !(await putInQueue(state, domain, rotationState, before?.entryVersion ?? 0)))
  ) {
    throw new Problem(`The keys of ${domain} were changed by another relay or command. Try again.`);
  }
  // A failure here is tolerated if the queue has the state. Each relay keeps trying to update the
  // file, and logs a warning while it cannot.
  await putInFolder(folder, domain, rotationState).catch((error: unknown) => {
    if (!state) throw error;
  });
}

/** Overwrites the older copy with the newer one. */
export async function syncCopies(
  { folder, state }: StateLocation,
  domain: string,
  { rotationState, inFolder, inQueue, entryVersion }: StateCopies,
): Promise<void> {
  if (!rotationState || !state) return;
  if (inQueue < inFolder) await putInQueue(state, domain, rotationState, entryVersion);
  if (inFolder < inQueue) await putInFolder(folder, domain, rotationState);
}
