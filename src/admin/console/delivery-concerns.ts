// What keeps mail from arriving. Whether mail is held up is read from the queue, which survives a
// restart. This relay's memory of its destinations only adds the cause.
import { groupBy } from "../../base/group-by.js";
import { counted } from "../../base/wording.js";
import type { FailingUpstream } from "../../delivery/agents/agent.js";
import type { DestinationStatus } from "../../delivery/scheduler/ready-queue.js";
import { formatReply } from "../../message/smtp-reply.js";
import type { Page, QueueEntry, RecipientStatus } from "../../store/queue/queue-admin.js";
import type { Flow } from "../flow.js";
import type { Concern } from "./concern.js";
import { readableName } from "./elements.js";
import { addressOf } from "./page.js";

/**
 * Delivery has stalled after this many deferrals and no delivery. Fewer may be one full mailbox.
 */
const STALL = { minutes: 10, deferrals: 5 };
/** Mailbox providers begin to distrust a sender at about this share of bounces. */
const MANY_BOUNCES = { share: 0.05, least: 10 };

/** This many bounces are a fault if they outnumber the deliveries. Fewer may be mistyped addresses. */
const REFUSALS = 3;

/** Mail is kept after a permanent reply only if the refusal was of this relay, such as its login. */
const REFUSES_US = /^5\d\d /;
/** The statuses of a connection, TLS or login that failed. */
const NO_SESSION = /^(?:4\d\d 4\.(?:4\.[1-4]|7\.[45])|454) /;

const DESTINATION_FAILURES = {
  down: {
    tone: "bad",
    title: "cannot be reached",
    advice:
      "Its mail is kept and tried again. Check that server, and the network on the way to it.",
  },
  "refuses-us": {
    tone: "bad",
    title: "refuses this relay",
    advice:
      "Its mail is kept. Fix the TLS setting, login or account that the reply names, then reload.",
  },
  throttled: {
    tone: "warn",
    title: "asks the relay to send more slowly",
    advice: "Sealpost has slowed down, and will speed up by itself. Nothing is lost.",
  },
} as const;

/** `queued` is the oldest part of the queued mail, or all of it. */
export function heldUpConcerns(
  destinations: readonly DestinationStatus[],
  queued: Page<QueueEntry>,
  hour: Flow,
): Concern[] {
  const recipients = queued.messages.flatMap((message) => message.recipients);
  const waiting = groupBy(recipients, ({ destination }) => destination);
  const failing = destinations.filter(({ state }) => state !== "ok");
  const known = new Set(failing.map(({ destination }) => destination));
  const concerns = [
    ...failing.flatMap((it) =>
      destinationConcerns(it, queued.next !== undefined || waiting.has(it.destination)),
    ),
    ...[...waiting].flatMap(([name, those]) => (known.has(name) ? [] : replyConcerns(name, those))),
  ];
  const isExplained = recipients.length === 0 || concerns.some(({ tone }) => tone !== "idle");
  return isExplained ? concerns : [...concerns, ...stallConcerns(hour)];
}

const linkTo = (destination: string): Concern["link"] => ({
  to: addressOf("/queue", { destination }),
  label: "See its mail",
});

function destinationConcerns(status: DestinationStatus, hasMail: boolean): Concern[] {
  const { destination, state, lastTrouble } = status;
  if (state === "ok") return [];
  const { tone, title, advice } = DESTINATION_FAILURES[state];
  const name = `Destination ${readableName(destination)}`;
  const reply = lastTrouble && formatReply(lastTrouble.reply);
  if (hasMail) {
    return [{ tone, title: `${name} ${title}`, reply, advice, link: linkTo(destination) }];
  }
  const unknown = "No mail waits for it now. The next message will show whether it has recovered.";
  return [{ tone: "idle", title: `${name} had trouble earlier`, reply, advice: unknown }];
}

/** Finds a failure that this relay has not seen: one from before a restart, or on another relay. */
function replyConcerns(destination: string, waiting: readonly RecipientStatus[]): Concern[] {
  const refused = waiting.find(({ reason }) => REFUSES_US.test(reason));
  const reply = (refused ?? waiting.find(({ reason }) => NO_SESSION.test(reason)))?.reason;
  if (reply === undefined) return [];
  const cause = refused ? "a refusal" : "a failed connection";
  const title = `Mail for ${readableName(destination)} still waits after ${cause}`;
  const advice = "It is kept and tried again. Once the cause is fixed, press Retry to send it now.";
  return [{ tone: refused ? "bad" : "warn", title, reply, advice, link: linkTo(destination) }];
}

/** Detects a server that defers every message, which does not mark its destination as failing. */
function stallConcerns({ points }: Flow): Concern[] {
  const recent = points.slice(-STALL.minutes);
  const deferred = recent.reduce((sum, point) => sum + point.deferred, 0);
  if (deferred < STALL.deferrals || recent.some(({ delivered }) => delivered > 0)) return [];
  const title = `${counted(deferred, "deferral")} and no delivery in the last ${STALL.minutes} minutes`;
  const advice = "The mail is kept and tried again. The queue shows the commonest replies.";
  return [{ tone: "bad", title, advice, link: { to: "/queue", label: "See why" } }];
}

export const isStalled = (hour: Flow): boolean => stallConcerns(hour).length > 0;

export function upstreamConcern({ peer, kind, reply }: FailingUpstream): Concern {
  const remedy =
    kind === "refuses-us"
      ? "Fix the TLS setting, login or account that the reply names, then reload."
      : "This one is tried again each minute while there is mail.";
  return {
    tone: "warn",
    title: `Upstream ${peer} ${DESTINATION_FAILURES[kind].title}`,
    reply: formatReply(reply),
    advice: `Mail goes to the next upstream in its list. ${remedy}`,
  };
}

/** The last few minutes are judged too, so that a good hour does not hide a refusal that just began. */
export function bounceConcerns({ points, totals }: Flow): Concern[] {
  const { delivered, bounced } = totals;
  const recent = points.slice(-STALL.minutes);
  const lately = (kind: "delivered" | "bounced"): number =>
    recent.reduce((sum, point) => sum + point[kind], 0);
  const isMost = (bad: number, good: number): boolean => bad >= REFUSALS && bad > good;
  const title = `${counted(bounced, "recipient")} bounced in the last hour`;
  const where = "Search for a sender or a recipient to see each reply.";
  const link = { to: "/messages", label: "Search" };
  if (isMost(bounced, delivered) || isMost(lately("bounced"), lately("delivered"))) {
    return [
      {
        tone: "bad",
        title,
        advice: `Lately, more mail has bounced than has arrived. ${where}`,
        link,
      },
    ];
  }
  const isMany = bounced >= MANY_BOUNCES.least || delivered === 0;
  if (!isMany || bounced <= (delivered + bounced) * MANY_BOUNCES.share) return [];
  const advice = `That is over one in twenty, which harms a sender's reputation. ${where}`;
  return [{ tone: "warn", title, advice, link }];
}
