// A next hop is one SMTP server that may take our mail: an upstream from the settings, or a host
// from an MX record. This file has the connection steps that the two kinds share.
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
import type { SharedState } from "../../store/state/records.js";
import type { DestinationFailure, RecipientResult } from "./agent.js";
import { isThrottling } from "./classify-reply.js";
import type { SenderDefaults } from "./null-sender.js";

/** What next hops are built from, beside their own settings. */
export interface AgentContext extends SenderDefaults {
  readonly network: Network;
  readonly state: SharedState;
  readonly log: Log;
}

export interface NextHop {
  /** Next hops with the same key can reuse each other's connections. */
  readonly key: string;
  /** The server as `host:port`, for logs and delivery history. */
  readonly name: string;
  /** True for an upstream from the settings, false for a recipient's own MX host. */
  readonly relay: boolean;
  readonly recipientsPerMessage: number;
  readonly replyRules?: readonly ReplyRule[];
  /** Rewrites the envelope, if this server cannot take the one in the queue. */
  readonly readdress?: (message: OutgoingMessage) => OutgoingMessage;
  /** Gives a connection that is ready for MAIL, or else the result for every recipient. */
  open(): Promise<Connection | RecipientResult>;
}

/**
 * Tries a host's addresses in turn, moving on only if an address is down. If one refuses or
 * throttles us, the others are assumed to do the same.
 */
export async function firstSession(
  [first, ...others]: readonly [string, ...string[]],
  open: (address: string) => Promise<Connection | SessionFailure>,
): Promise<Connection | SessionFailure> {
  let outcome = await open(first);
  for (const address of others) {
    if (outcome instanceof Connection || failureOf(outcome) !== "down") break;
    const next = await open(address);
    // Keep the earlier failure if this address is unreachable. That often only means that this
    // machine has no IPv6.
    if (next instanceof Connection || next.obstacle !== "unreachable") outcome = next;
  }
  return outcome;
}

/** Whether the server offered STARTTLS and then turned it down (RFC 3207 §4). */
export function refusedStartTls({ obstacle, reply, remote }: SessionFailure): boolean {
  return obstacle === "starttls" && remote && (reply.code === 454 || reply.code >= 500);
}

/**
 * Opens a session. If TLS is opportunistic and fails in a way that `allowsFallback` accepts,
 * connects again without TLS. RFC 7435 §3: broken TLS is no worse than none.
 */
export async function sessionOrCleartext(
  { network, log }: AgentContext,
  server: Server,
  address: string,
  allowsFallback: (failed: SessionFailure) => boolean,
): Promise<Connection | SessionFailure> {
  const outcome = await openSession(network, server, address);
  if (outcome instanceof Connection || server.tls !== "opportunistic") return outcome;
  const wouldExposeLogin = server.login && !server.allowPlaintextLogin;
  if (wouldExposeLogin || !allowsFallback(outcome)) return outcome;
  const fields = { peer: formatEndpoint(server), reply: formatReply(outcome.reply) };
  log.warn(fields, "TLS failed, so trying in the clear");
  return openSession(network, { ...server, tls: "none" }, address);
}

const TEMPORARY: readonly Obstacle[] = ["unreachable", "greeting"];

function failureOf({ obstacle, reply, remote }: SessionFailure): DestinationFailure["kind"] {
  if (!remote) return TEMPORARY.includes(obstacle) ? "down" : "refuses-us";
  if (isThrottling(reply)) return "throttled";
  return reply.code >= 500 ? "refuses-us" : "down";
}

/**
 * Turns a failure to open a session into a result. The message is not at fault, so even a 5xx reply
 * only defers it.
 */
export function classifyFailure(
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
    // The recipient gets the server's reply unchanged. Our advice is added for the operator.
    reply: remote ? reply : advised,
    remote,
    failure: { kind, reply: advised },
    tryElsewhere: relay || kind !== "throttled",
  };
}

/** Formats our name for EHLO, which needs brackets around an IP address. */
export function ehloForm(name: string): string {
  return addressLiteral(name) ?? name;
}
