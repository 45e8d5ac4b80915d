// One round of rotation over some domains, by a relay or by `sealpost rotate`.
import { mapFewAtATime } from "../../base/few-at-a-time.js";
import { causeOf, Problem } from "../../base/problem.js";
import { openSurvey } from "../../dns/survey.js";
import { adoptKeys, beginRotation, linesOf } from "./begin.js";
import { listPeers, takeTurn } from "./peers.js";
import { readRotationState, saveRotationState } from "./state-copies.js";
import { emptyRotationState, isWaiting, lineOf, type Entry } from "./state.js";
import { keysByDomain } from "./status.js";
import { step } from "./steps.js";
import { enter, type RoundParts, type Work } from "./work.js";

export interface Order {
  readonly domains: readonly string[];
  /** Besides the steps that are due: makes new keys now, or gives up those that are waiting. */
  readonly action?: "begin" | "cancel" | undefined;
  /** Narrows the action to one line. */
  readonly selector?: string | undefined;
}

/** Gives what went wrong, by domain. Undefined where it is another's turn. */
export async function runRound(
  parts: RoundParts,
  order: Order,
): Promise<Map<string, string> | undefined> {
  const { settings, keyring, store, signal } = parts;
  const faults = new Map<string, string>();
  const keys = keysByDomain(keyring);
  const sources = [...settings.domains.values()].flatMap((rules) => [...rules.keys.values()]);
  const namedFiles = new Set(sources.map(({ file }) => file));

  const ran = await takeTurn(store?.state, parts.clock, signal, async (ended) => {
    const survey = openSurvey(settings.dns, ended);
    const shared = {
      ...parts,
      signal: ended,
      survey,
      namedFiles,
      peers: await listPeers(store?.state),
    };
    await mapFewAtATime(order.domains, async (domain) => {
      const rules = settings.domains.get(domain);
      if (!rules) return;
      try {
        ended.throwIfAborted();
        const own = { domain, rules, keys: keys.get(domain) ?? [] };
        await advance({ ...shared, ...own, ...(await openRotationState(parts, domain)) }, order);
      } catch (error) {
        if (!signal?.aborted) faults.set(domain, causeOf(error));
      }
    });
  });
  return ran ? faults : undefined;
}

async function openRotationState(
  parts: RoundParts,
  domain: string,
): Promise<Pick<Work, "rotationState" | "save">> {
  const shelves = { folder: parts.settings.keys, state: parts.store?.state };
  const { rotationState = emptyRotationState(), fault } =
    (await readRotationState(shelves, domain)) ?? {};
  if (fault !== undefined) throw new Problem(fault);
  let saved = structuredClone(rotationState);
  const save = async (): Promise<void> => {
    if (JSON.stringify(rotationState) === JSON.stringify(saved)) return;
    await saveRotationState(shelves, domain, rotationState);
    for (const { selector, state } of rotationState.keys) {
      const was = saved.keys.find((entry) => entry.selector === selector)?.state;
      if (was !== state) parts.log.info({ domain, selector, state }, "key changed state");
    }
    saved = structuredClone(rotationState);
  };
  return { rotationState, save };
}

async function advance(work: Work, { action, selector }: Order): Promise<void> {
  const { rotationState } = work;
  adoptKeys(work);
  const lines = linesOf(work);
  const ordered = lines.filter(
    (line) => selector === undefined || line === lineOf(rotationState, selector),
  );
  if (action && ordered.length === 0) {
    const cause = work.keyring.unusable.find(({ domain }) => domain === work.domain)?.cause;
    throw new Problem(
      cause ?? `${work.domain} does not sign with ${selector}. It has ${lines.join(", ")}.`,
    );
  }
  if (action === "cancel") {
    const waiting = rotationState.keys.filter(
      (key) => key.made && isWaiting(key) && ordered.includes(key.line),
    );
    for (const entry of waiting) enter(work, entry, "revoked");
  }
  const unbegun: string[] = [];
  for (const line of lines) {
    const wanted = action === "begin" ? ordered.includes(line) : !action && isDue(work, line);
    // The other keys still take their steps, which may be what frees a selector.
    if (wanted) {
      await beginRotation(work, line).catch((error: unknown) => unbegun.push(causeOf(error)));
    }
  }
  // The oldest first, so a key that retires in this round is not judged by what was loaded before.
  for (const entry of rotationState.keys) {
    if (!isWaiting(entry) || lines.includes(entry.line)) await takeStep(work, entry);
  }
  await work.save();
  if (unbegun.length > 0) throw new Problem(unbegun.join(" "));
}

function isDue({ rotationState, rules, clock }: Work, line: string): boolean {
  const active = rotationState.keys.find(
    (entry) => entry.line === line && entry.state === "active",
  );
  if (rules.rotate === undefined) return false;
  return active ? clock.now() >= active.since + rules.rotate : rules.makesFirstKey;
}

async function takeStep(work: Work, entry: Entry): Promise<void> {
  const holdUp = await step(work, entry).catch((error: unknown) => {
    if (error instanceof Problem) return error.message;
    throw error;
  });
  // Look-ups that were cut short say nothing of DNS.
  work.signal?.throwIfAborted();
  entry.holdUp = holdUp;
}
