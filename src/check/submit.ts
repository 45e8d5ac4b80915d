// Sends a small message of our own, such as a probe, to a relay as an ordinary SMTP client.
import { MINUTE } from "../base/clock.js";
import { Problem } from "../base/problem.js";
import type { ListenerSettings } from "../config/listen.js";
import { isThisMachine } from "../config/oauth.js";
import type { RelayUpstream } from "../config/upstream.js";
import { memoryBody } from "../message/body.js";
import { hasEightBit } from "../message/octets.js";
import { formatReply } from "../message/smtp-reply.js";
import { locate, reachableFrom, type Network } from "../net/dial.js";
import { readAuthorities } from "../net/tls/authorities.js";
import { openSession, type Server } from "../smtp/client/session.js";
import { transact } from "../smtp/client/transaction.js";

export interface OwnMail {
  readonly sender: string;
  readonly recipient: string;
  readonly bytes: Buffer;
}

export type Submitted =
  /** `queueId` is set if the relay is a Sealpost. */
  | { readonly kind: "accepted"; readonly queueId?: string }
  | { readonly kind: "refused" | "unreachable"; readonly cause: string };

const LOOPBACK: Readonly<Record<string, string>> = { "0.0.0.0": "127.0.0.1", "::": "::1" };

/** Chooses a listener through which to reach our own relay from this machine, without a login. */
export function ownRelay(listen: readonly ListenerSettings[], advice: string): RelayUpstream {
  const usable = listen.filter(({ address, proxies }) => address.port > 0 && proxies.length === 0);
  const hostOf = ({ address }: ListenerSettings): string => LOOPBACK[address.host] ?? address.host;
  const listener = usable.find((it) => isThisMachine(hostOf(it))) ?? usable[0];
  if (!listener) {
    throw new Problem(
      `Every listener has port 0 or expects a proxy, so none can be used. ${advice}`,
    );
  }
  return {
    kind: "relay",
    host: hostOf(listener),
    port: listener.address.port,
    implicitTls: listener.tls === "implicit",
    // The certificate is not verified: it has the relay's public name, and no secret is sent.
    tls: "opportunistic",
    allowPlaintextLogin: false,
  };
}

export async function submitMail(
  network: Network,
  relay: RelayUpstream,
  { sender, recipient, bytes }: OwnMail,
): Promise<Submitted> {
  const found = await locate(network.resolver, relay.host);
  if (typeof found === "string") {
    return { kind: "unreachable", cause: `Cannot find ${relay.host}: ${found}` };
  }
  const server = serverOf(relay);
  let cause = `${relay.host} has no address that the source address can reach`;
  for (const address of reachableFrom(relay.sourceAddress, found)) {
    const session = await openSession(network, server, address);
    if ("obstacle" in session) {
      cause = session.remote ? formatReply(session.reply) : session.reply.text;
      if (session.obstacle === "unreachable") continue;
      return { kind: "refused", cause };
    }
    const end = bytes.indexOf("\r\n\r\n") + 4;
    const [verdict] = await transact(session, {
      envelope: { sender, recipients: [{ address: recipient }] },
      header: bytes.subarray(0, end),
      body: memoryBody(bytes.subarray(end)),
      eightBit: hasEightBit(bytes.toString("latin1")),
      utf8Header: hasEightBit(sender + recipient),
      mayFinish: () => true,
    });
    await session.quit();
    if (verdict?.stage !== "dot" || verdict.reply.code >= 300) {
      return { kind: "refused", cause: verdict ? formatReply(verdict.reply) : "no reply" };
    }
    return { kind: "accepted", queueId: /^Queued as (\w{18})$/.exec(verdict.reply.text)?.[1] };
  }
  return { kind: "unreachable", cause };
}

function serverOf(relay: RelayUpstream): Server {
  const { login, host } = relay;
  return {
    ...relay,
    ca: readAuthorities(relay.ca, "check.relay"),
    certificateName: relay.certificateName ?? host,
    ehloName: relay.ehloName ?? "localhost",
    greetingTime: MINUTE,
    login: login && "password" in login ? login : undefined,
    allowPlaintextLogin: relay.allowPlaintextLogin || isThisMachine(host),
  };
}
