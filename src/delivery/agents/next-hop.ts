// A server that mail may be handed to, whether the settings name it or an MX record does.
import type { Log } from "../../base/log/log.js";
import type { ReplyRule } from "../../config/reply-rules.js";
import { formatEndpoint } from "../../config/values.js";
import { addressLiteral } from "../../message/address-literal.js";
import { formatReply } from "../../message/smtp-reply.js";
import type { Network } from "../../net/dial.js";
import { Connection } from "../../smtp/client/connection.js";
import {
  openSession,
  type Obstacle,
  type Server,
  type SessionFailure,
} from "../../smtp/client/session.js";
import type { OutgoingMessage } from "../../smtp/client/transaction.js";
import type { SharedState } from "../../store/store.js";
import type { DestinationFailure, RecipientResult } from "./agent.js";
import { isThrottling } from "./classify-reply.js";
import type { FallbackSender } from "./null-sender.js";

/** What next hops are built from, beside their own settings. */
export interface AgentContext extends FallbackSender {
  readonly network: Network;
  readonly state: SharedState;
  readonly log: Log;
}

export interface NextHop {
  /** Hops with one key can use each other's connections. */
  readonly key: string;
  /** `host:port`. */
  readonly name: string;
  readonly relay: boolean;
  readonly recipientsPerMessage: number;
  readonly replyRules?: readonly ReplyRule[];
  /** Present where this server needs another envelope than the one in the queue. */
  readonly readdress?: (message: OutgoingMessage) => OutgoingMessage;
  /** A connection that is ready for MAIL, or else what stands for every recipient. */
  open(): Promise<Connection | RecipientResult>;
}

/** Tries a host's addresses in turn. One that answers and turns us down speaks for them all. */
export async function firstSession(
  [first, ...others]: readonly [string, ...string[]],
  open: (address: string) => Promise<Connection | SessionFailure>,
): Promise<Connection | SessionFailure> {
  let outcome = await open(first);
  for (const address of others) {
    if (outcome instanceof Connection || failureOf(outcome) !== "down") break;
    const next = await open(address);
    // The first failure says most: a later one is often only that this machine has no IPv6.
    if (next instanceof Connection || next.obstacle !== "unreachable") outcome = next;
  }
  return outcome;
}

/** Whether the server offered STARTTLS and then turned it down (RFC 3207 §4). */
export function refusedStartTls({ obstacle, reply, remote }: SessionFailure): boolean {
  return obstacle === "starttls" && remote && (reply.code === 454 || reply.code >= 500);
}

/**
 * Opens a session. Where TLS is only opportunistic and fails in a way that `excuses` accepts, it
 * connects again without TLS. RFC 7435 §3: broken TLS is no worse than none.
 */
export async function sessionOrCleartext(
  { network, log }: AgentContext,
  server: Server,
  address: string,
  excuses: (failed: SessionFailure) => boolean,
): Promise<Connection | SessionFailure> {
  const outcome = await openSession(network, server, address);
  if (outcome instanceof Connection || server.tls !== "opportunistic") return outcome;
  const wouldExposeLogin = server.login && !server.allowPlaintextLogin;
  if (wouldExposeLogin || !excuses(outcome)) return outcome;
  const fields = { peer: formatEndpoint(server), reply: formatReply(outcome.reply) };
  log.warn(fields, "TLS failed, so trying in the clear");
  return openSession(network, { ...server, tls: "none" }, address);
}

const PASSING: readonly Obstacle[] = ["unreachable", "greeting"];

function failureOf({ obstacle, reply, remote }: SessionFailure): DestinationFailure["kind"] {
  if (!remote) return PASSING.includes(obstacle) ? "down" : "refuses-us";
  if (isThrottling(reply)) return "throttled";
  return reply.code >= 500 ? "refuses-us" : "down";
}

/** Whatever keeps us from a session is no fault of the message, so even a 5xx only defers it. */
export function classifySessionFailure(
  failed: SessionFailure,
  relay: boolean,
  advice?: string,
): RecipientResult {
  const { reply, remote } = failed;
  const kind = failureOf(failed);
  const advised = advice
    ? { ...reply, text: `${reply.text.replace(/\.$/, "")}. ${advice}` }
    : reply;
  return {
    kind: "deferred",
    // The server's own words are passed on as they came.
    reply: remote ? reply : advised,
    remote,
    failure: { kind, reply: advised },
    tryElsewhere: relay || kind !== "throttled",
  };
}

/** EHLO takes an address only in brackets. */
export function ehloForm(name: string): string {
  return addressLiteral(name) ?? name;
}
