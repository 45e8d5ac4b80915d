// What can keep mail from leaving, or a bounce from reaching its sender.
import type { Condition } from "../../base/alerting.js";
import { MINUTE } from "../../base/clock.js";
import { counted } from "../../base/wording.js";
import { DEFAULT_DOWN_FOR } from "../../config/alerts.js";
import { parseDestination } from "../../delivery/routing/destination.js";
import type { DestinationStatus } from "../../delivery/scheduler/ready-queue.js";
import { formatReply } from "../../message/smtp-reply.js";
import type { AlertContext, Check } from "./context.js";

const FAILURES = {
  down: ["cannot be reached", "Check that server, and the network on the way to it."],
  "refuses-us": [
    "refuses this relay, and is paused",
    "Fix the TLS setting, login or account that the reply names, and then run `sealpost reload`.",
  ],
  throttled: ["keeps asking the relay to slow down", "Lower its limits under `shaping`."],
} as const;

/** How long a first attempt may take to fail. Until then, "ok" only means "not known to be down". */
const FIRST_ATTEMPT = 5 * MINUTE;

/** An `upstream` is a route to another relay. A `destination` is a domain that we deliver to directly. */
export function destinationCheck(context: AlertContext, kind: "upstream" | "destination"): Check {
  const { snapshot, store, clock } = context;
  const isOfKind = ({ destination }: DestinationStatus): boolean =>
    (parseDestination(destination).domain === undefined) === (kind === "upstream");
  /** Since when each destination with an open alert has been in use here, without a failure. */
  let calmSince = new Map<string, number>();

  const look: Check["look"] = async (open) => {
    const statuses = context.destinations().filter(isOfKind);
    if (open.length === 0 && statuses.every(({ state }) => state === "ok")) {
      return { conditions: [] };
    }
    const waiting = new Set((await store.scheduledQueues()).map((it) => it.destination));
    const alerted = new Set(open.map(({ alert }) => alert.subject));
    const now = clock.monotonic();
    const inUse = statuses.filter((it) => it.state === "ok" && alerted.has(it.destination));
    calmSince = new Map(
      inUse.map(({ destination, lastTrouble }) => [
        destination,
        // A failure that has ended was ended by an attempt that got through.
        lastTrouble ? -Infinity : (calmSince.get(destination) ?? now),
      ]),
    );
    const downFor = snapshot().settings.alerts?.downFor ?? DEFAULT_DOWN_FOR;
    const conditions = statuses.flatMap(({ destination, state, lastTrouble }): Condition[] => {
      if (state === "ok" || !(waiting.has(destination) || alerted.has(destination))) return [];
      const [what, remedy] = FAILURES[state];
      const name = destination === "upstream" ? "The upstream" : `Destination ${destination}`;
      const peer = lastTrouble?.peer ? ` with ${lastTrouble.peer}` : "";
      const last = lastTrouble && `The last attempt${peer}: ${formatReply(lastTrouble.reply)}`;
      const advice = `Its mail is kept and tried again. ${remedy} \`sealpost queue\` shows what waits.`;
      const condition = {
        subject: destination,
        title: `${name} ${what}`,
        detail: last ? `${last}\n${advice}` : advice,
        clearsWhen: "mail gets through, or none has waited for it for an hour",
        cause: state,
        // A refused login or account does not mend itself, so there is nothing to wait for.
        after: kind === "upstream" && state === "refuses-us" ? 0 : downFor,
      };
      return [condition];
    });
    const isUnsure = (destination: string): boolean =>
      waiting.has(destination) && now - (calmSince.get(destination) ?? now) < FIRST_ATTEMPT;
    return { conditions, isUnsure };
  };
  return { look };
}

export function bounceCheck({ store, bouncePaths }: AlertContext): Check {
  const look: Check["look"] = async () => {
    const [{ failed }, { faults, isUnsure }] = await Promise.all([store.depth(), bouncePaths()]);
    const conditions: Condition[] = [];
    if (faults.length > 0) {
      conditions.push({
        subject: "route",
        title: "Bounces cannot reach your own senders",
        detail: faults.join("\n"),
        clearsWhen: "bounces have a way to each of your domains",
      });
    }
    if (failed > 0) {
      conditions.push({
        subject: "failed",
        title: "Some mail could be neither delivered nor returned",
        detail: `This is so for ${counted(failed, "recipient")}, whose senders may not know. \`sealpost queue list --state failed\` shows why. Mend the cause, and then retry or delete that mail.`,
        clearsWhen: "the queue has no failed mail",
      });
    }
    return { conditions, isUnsure: (subject) => subject === "route" && isUnsure };
  };
  return { every: 5 * MINUTE, look };
}
