// One round of rotation over some domains, by a relay or by `sealpost rotate`.
import { mapFewAtATime } from "../../base/few-at-a-time.js";
import { causeOf, Problem } from "../../base/problem.js";
import { openSurvey } from "../../dns/survey.js";
import { adoptKeys, beginRotation, chainsOf } from "./begin.js";
import { enter, type RoundContext, type DomainContext } from "./context.js";
import { listPeers, takeTurn } from "./peers.js";
import { readRotationState, saveRotationState } from "./state-copies.js";
import { emptyRotationState, isWaiting, chainOf, type Entry } from "./state.js";
import { keysByDomain } from "./status.js";
import { step } from "./steps.js";

export interface RoundRequest {
  readonly domains: readonly string[];
  /** Done besides the steps that are due: `begin` makes new keys, `cancel` revokes waiting ones. */
  readonly action?: "begin" | "cancel" | undefined;
  /** Limits the action to the chain of this selector. */
  readonly selector?: string | undefined;
}

/** Gives what went wrong, by domain. Gives undefined if another relay or command is rotating. */
export async function runRound(
  parts: RoundContext,
  order: RoundRequest,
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
  parts: RoundContext,
  domain: string,
): Promise<Pick<DomainContext, "rotationState" | "save">> {
  const location = { folder: parts.settings.keys, state: parts.store?.state };
  const { rotationState = emptyRotationState(), fault } =
    (await readRotationState(location, domain)) ?? {};
  if (fault !== undefined) throw new Problem(fault);
  let saved = structuredClone(rotationState);
  const save = async (): Promise<void> => {
    if (JSON.stringify(rotationState) === JSON.stringify(saved)) return;
    await saveRotationState(location, domain, rotationState);
    for (const { selector, state } of rotationState.keys) {
      const was = saved.keys.find((entry) => entry.selector === selector)?.state;
      if (was !== state) parts.log.info({ domain, selector, state }, "key changed state");
    }
    saved = structuredClone(rotationState);
  };
  return { rotationState, save };
}

async function advance(context: DomainContext, { action, selector }: RoundRequest): Promise<void> {
  const { rotationState } = context;
  adoptKeys(context);
  const chains = chainsOf(context);
  const ordered = chains.filter(
    (chain) => selector === undefined || chain === chainOf(rotationState, selector),
  );
  if (action && ordered.length === 0) {
    const cause = context.keyring.unusable.find(({ domain }) => domain === context.domain)?.cause;
    throw new Problem(
      cause ?? `${context.domain} does not sign with ${selector}. It has ${chains.join(", ")}.`,
    );
  }
  if (action === "cancel") {
    const waiting = rotationState.keys.filter(
      (key) => key.made && isWaiting(key) && ordered.includes(key.line),
    );
    for (const entry of waiting) enter(context, entry, "revoked");
  }
  const unbegun: string[] = [];
  for (const chain of chains) {
    const wanted = action === "begin" ? ordered.includes(chain) : !action && isDue(context, chain);
    // If this fails, the other keys still take their steps, which may free the selector it needs.
    if (wanted) {
      await beginRotation(context, chain).catch((error: unknown) => unbegun.push(causeOf(error)));
    }
  }
  // Go from the oldest key to the newest. A key that its successor retires in this round is then
  // not examined until the next round, after the keyring has been reloaded.
  for (const entry of rotationState.keys) {
    if (!isWaiting(entry) || chains.includes(entry.line)) await takeStep(context, entry);
  }
  await context.save();
  if (unbegun.length > 0) throw new Problem(unbegun.join(" "));
}

function isDue({ rotationState, rules, clock }: DomainContext, chain: string): boolean {
  const active = rotationState.keys.find(
    (entry) => entry.line === chain && entry.state === "active",
  );
  if (rules.rotate === undefined) return false;
  return active ? clock.now() >= active.since + rules.rotate : rules.makesFirstKey;
}

async function takeStep(context: DomainContext, entry: Entry): Promise<void> {
  const holdUp = await step(context, entry).catch((error: unknown) => {
    if (error instanceof Problem) return error.message;
    throw error;
  });
  // If the round was aborted, its look-ups failed for that reason, so their result is not saved.
  context.signal?.throwIfAborted();
  entry.holdUp = holdUp;
}
