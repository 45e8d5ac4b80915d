// What the steps of rotation are given: one context for the round, and one for each domain in it.
import type { Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import type { DnsSettings } from "../../config/dns.js";
import type { DomainSettings } from "../../config/domains.js";
import type { RotationSettings } from "../../config/rotation.js";
import type { Survey } from "../../dns/survey.js";
import type { Store } from "../../store/store.js";
import type { KeyName } from "../delegation.js";
import type { KeySettings } from "../from-settings.js";
import type { Keyring, LoadedKey } from "../keyring.js";
import type { Peer } from "./peers.js";
import type { Entry, KeyState, RotationState } from "./state.js";

export interface RotatingSettings extends KeySettings {
  readonly dns: DnsSettings;
  readonly rotation: RotationSettings;
}

export interface RoundContext {
  readonly settings: RotatingSettings;
  readonly keyring: Keyring;
  /** Absent where no relay has made a queue yet. */
  readonly store: Pick<Store, "state" | "oldestUse"> | undefined;
  readonly clock: Clock;
  readonly log: Log;
  readonly signal?: AbortSignal;
}

/** One domain's part of a round. */
export interface DomainContext extends RoundContext {
  readonly survey: Survey;
  readonly peers: readonly Peer[];
  /** Key files that the settings name, which other domains may share. */
  readonly namedFiles: ReadonlySet<string | undefined>;
  readonly domain: string;
  readonly rules: DomainSettings;
  /** The domain's keys, as they were loaded here. */
  readonly keys: readonly LoadedKey[];
  /** Steps change this in place. It is saved after the last step, or earlier by `save`. */
  readonly rotationState: RotationState;
  save(): Promise<void>;
}

export function nameOf({ domain, rules }: DomainContext, { selector }: Entry): KeyName {
  return { domain, selector, delegate: rules.delegate };
}

/** The fields to set when a key enters a state. Those of its previous state are cleared. */
export function entering(state: KeyState, since: number): Partial<Entry> {
  const past = { sentAt: undefined, readyAt: undefined, clearAt: undefined, holdUp: undefined };
  return { ...past, state, since };
}

export function enter(context: DomainContext, entry: Entry, state: KeyState): void {
  Object.assign(entry, entering(state, context.clock.now()));
}
