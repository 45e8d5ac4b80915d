// The settings that a milter cannot honour. It sees one copy of a message, and delivers nothing.
import { MILTER_LISTENER } from "../../config/milter.js";
import type { Settings } from "../../config/schema.js";

const RELAY_ONLY = ["suppress", "unsubscribe", "feedbackId", "cfblAddress"] as const;

export function milterWarnings({ milter, streams, access, limits }: Settings): string[] {
  if (!milter) return [];
  const warnings = streams.flatMap((stream) => {
    const unused = RELAY_ONLY.filter((name) => stream[name]);
    if (unused.length === 0 || stream.match.listener?.includes(MILTER_LISTENER) === false) {
      return [];
    }
    return `streams.${stream.name} sets ${unused.join(" and ")}, which only the relay applies. Mail that the milter signs goes without.`;
  });
  const limited = [limits, ...access.networks, ...access.users.values()];
  if (limited.some(({ recipientsPerHour }) => recipientsPerHour !== undefined)) {
    warnings.push(
      "recipientsPerHour is set, which only the relay applies. To limit the mail that the milter signs, use the MTA's own rate limits.",
    );
  }
  if (milter.trial) warnings.push("milter.trial is on, so the milter signs and changes nothing.");
  if ("path" in milter.address && milter.socketMode & 0o002) {
    warnings.push(
      "milter.socketMode lets every user who can reach the socket have mail signed. Use 660, with the MTA's group as socketGroup.",
    );
  }
  return warnings;
}
