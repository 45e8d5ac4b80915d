// Decides from the MTA's word alone whether a client's mail is ours to sign.
import { MILTER_LISTENER, type HostPattern, type MilterSettings } from "../../config/milter.js";
import type { Snapshot } from "../../directory/directory.js";
import type { MilterMessage } from "../../milter/contract.js";
import type { Submitter } from "../../signing/submitter.js";
import { Access } from "../access/access.js";

export type Standing = "peer" | "internal" | "outside";

export function standingOf(message: MilterMessage, settings: MilterSettings): Standing {
  if (isListed(settings.peers, message)) return "peer";
  const hasValue = ([name, values]: [string, readonly string[]]): boolean => {
    const value = message.macro(name);
    return value !== undefined && (values.includes("*") || values.includes(value));
  };
  const daemon = message.macro("daemon_name")?.toLowerCase();
  const isInternal =
    (message.macro("auth_type") ?? message.macro("auth_authen")) !== undefined ||
    isListed(settings.internal, message) ||
    settings.daemons.some((name) => name.toLowerCase() === daemon) ||
    [...settings.macros].some(hasValue);
  return isInternal ? "internal" : "outside";
}

/** Sendmail gives no address for a program on its own machine. */
export function addressOf({ client }: MilterMessage): string {
  return client.address || (client.name === "localhost" ? "127.0.0.1" : "");
}

/** As in OpenDKIM, the most specific entry decides. Between equals, an exclusion wins. */
function isListed(patterns: readonly HostPattern[], message: MilterMessage): boolean {
  if (patterns.length === 0) return false;
  const address = addressOf(message);
  // Anyone can put any name in the reverse DNS of their own address. The MTA checks it forwards.
  const isConfirmed = (message.macro("client_resolve") ?? "OK") === "OK";
  const name = isConfirmed ? message.client.name.toLowerCase() : "";
  let best = { rank: -1, excluded: true };
  for (const pattern of patterns) {
    const rank = rankOf(pattern, name, address);
    if (rank > best.rank || (rank === best.rank && pattern.excluded)) {
      best = { rank, excluded: pattern.excluded };
    }
  }
  return !best.excluded;
}

/** A name that matches outranks any network, whose prefix has at most this many bits. */
const LONGEST_PREFIX = 128;

/** How specific a matching entry is, or -1 if it does not match. */
function rankOf(pattern: HostPattern, name: string, address: string): number {
  if ("network" in pattern) return pattern.network.contains(address) ? pattern.network.prefix : -1;
  const matches = pattern.name.startsWith(".")
    ? name.endsWith(pattern.name)
    : name === pattern.name;
  return matches ? LONGEST_PREFIX + pattern.name.length : -1;
}

const accessLists = new WeakMap<object, Access>();

/** The MTA has let the client in. If `access` lists its login or network, those limits apply. */
export async function submitterOf(
  message: MilterMessage,
  { settings, directory }: Snapshot,
): Promise<Submitter> {
  const access = accessLists.get(settings.access) ?? new Access(settings.access, undefined);
  accessLists.set(settings.access, access);
  const address = addressOf(message);
  const user = message.macro("auth_authen");
  // An MTA usually accepts a login in any letter case, which must not be a way around its limits.
  const listed =
    user === undefined
      ? undefined
      : ((await directory.user(user)) ?? (await directory.user(user.toLowerCase())));
  const rights = listed?.rights ?? access.ofNetwork(address);
  return { address, user, protocol: "ESMTP", listener: MILTER_LISTENER, ...rights };
}
