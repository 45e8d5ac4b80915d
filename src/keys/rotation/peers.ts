// What relays that share a queue tell each other through it: which keys each one can read, and
// which one has the turn to rotate.
import { randomUUID } from "node:crypto";
import { z } from "zod";
import { HOUR, MINUTE, repeat, type Clock } from "../../base/clock.js";
import { Problem } from "../../base/problem.js";
import type { SharedState } from "../../store/state/records.js";
import { fingerprintOf } from "../generate.js";
import type { Keyring } from "../keyring.js";
import type { RotationStates } from "./state-copies.js";
import { isWaiting, type Entry } from "./state.js";

const RELAYS = "rotation:relay:";
const TURN = "rotation:turn";

/** A relay that was killed, or is cut off from the queue, still counts as present for this long. */
const PRESENCE = HOUR;

/** The turn expires after this time unless it is renewed, so a dead relay cannot keep it. */
const TURN_TIME = 2 * MINUTE;

const reportSchema = z.object({
  name: z.string(),
  /** The waiting keys that this relay has loaded. */
  reads: z.array(z.string()).transform((ids) => new Set(ids)),
  /** The retiring keys that this relay still signs with. */
  lingers: z.array(z.string()).transform((ids) => new Set(ids)),
});

export type Peer = z.output<typeof reportSchema>;

export function keyId(domain: string, key: Pick<Entry, "selector" | "fingerprint">): string {
  return `${key.selector} ${domain} ${key.fingerprint}`;
}

/** What this relay tells the others. `rotationStates` may be newer than the keyring's own. */
export function reportOf(
  name: string,
  { keys }: Keyring,
  rotationStates: RotationStates,
): z.input<typeof reportSchema> {
  const retired = keys.filter(({ domain, selector, signs }) => {
    const entry = rotationStates
      .get(domain)
      ?.rotationState?.keys.find((one) => one.selector === selector);
    return signs && entry?.state === "retiring";
  });
  const idsOf = (some: Keyring["keys"]): string[] =>
    some.map(({ domain, selector, key }) =>
      keyId(domain, { selector, fingerprint: fingerprintOf(key) }),
    );
  return { name, reads: idsOf(keys.filter(isWaiting)), lingers: idsOf(retired) };
}

export async function announce(state: SharedState, id: string, report: object): Promise<void> {
  await state.put(RELAYS + id, JSON.stringify(report), { keepFor: PRESENCE });
}

export function withdraw(state: SharedState, id: string): Promise<void> {
  return state.delete(RELAYS + id);
}

export async function listPeers(state: SharedState | undefined): Promise<Peer[]> {
  const entries = (await state?.list(RELAYS)) ?? [];
  return entries.map(({ value }) => reportSchema.parse(JSON.parse(value)));
}

/**
 * Runs `work` unless another relay or command is rotating, and says whether it ran. The signal
 * given to `work` aborts if the turn is lost. A stalled holder can do no harm, because the rotation
 * state is written conditionally.
 */
export async function takeTurn(
  state: SharedState | undefined,
  clock: Clock,
  stopping: AbortSignal | undefined,
  work: (ended: AbortSignal) => Promise<void>,
): Promise<boolean> {
  const ended = new AbortController();
  const end = (): void =>
    ended.abort(new Problem("Rotation was interrupted before it finished. Try again."));
  const token = randomUUID();
  const hold = async (ifVersion: number): Promise<boolean> =>
    (await state?.put(TURN, token, { ifVersion, keepFor: TURN_TIME })) ?? true;
  const renew = async (): Promise<boolean> => {
    const turn = await state?.get(TURN);
    return !state || (turn?.value === token && hold(turn.version));
  };
  if (!(await hold(0))) return false;
  const renewal = repeat(
    clock,
    TURN_TIME / 4,
    () => renew().then((held) => (held ? undefined : end())),
    end,
  );
  stopping?.addEventListener("abort", end);
  try {
    if (!stopping?.aborted) await work(ended.signal);
    return true;
  } finally {
    stopping?.removeEventListener("abort", end);
    await renewal.stop();
    if (await renew()) await state?.delete(TURN);
  }
}
