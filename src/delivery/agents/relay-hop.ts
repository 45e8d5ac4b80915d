// Builds the next hop for an upstream in the settings, with advice for the operator on each way in
// which connecting to it can fail.
import { MINUTE } from "../../base/clock.js";
import type { RelayUpstream } from "../../config/upstream.js";
import { formatEndpoint } from "../../config/values.js";
import { locate, reachableFrom } from "../../net/dial.js";
import { createTokenSource } from "../../net/oauth/token-source.js";
import { readAuthorities } from "../../net/tls/authorities.js";
import { Connection } from "../../smtp/client/connection.js";
import type { Login } from "../../smtp/client/login.js";
import { sessionFailure, type Server, type SessionFailure } from "../../smtp/client/session.js";
import { presetFor } from "../presets.js";
import { withLoginFallback } from "./login-fallback.js";
import {
  ehloForm,
  firstSession,
  classifyFailure,
  refusedStartTls,
  sessionOrCleartext,
  type AgentContext,
  type NextHop,
} from "./next-hop.js";
import { withoutNullSender } from "./null-sender.js";

/** Shorter than the five minutes of RFC 5321, since a healthy relay greets at once. */
const GREETING_TIME = MINUTE;

/** `setting` is the upstream's path in the settings, such as `routes.bulk.upstream`. */
export function relayHop(upstream: RelayUpstream, setting: string, context: AgentContext): NextHop {
  const server: Server = {
    ...upstream,
    ehloName: ehloForm(upstream.ehloName ?? context.hostname),
    certificateName: upstream.certificateName ?? upstream.host,
    ca: readAuthorities(upstream.ca, setting),
    login: loginFor(upstream, context),
    greetingTime: GREETING_TIME,
  };
  const connect = withLoginFallback(server, context.log, (as) => reach(context, as));
  const { recipientsPerMessage, refusesNullSender } = presetFor(upstream.provider);
  return {
    key: setting,
    name: formatEndpoint(upstream),
    relay: true,
    recipientsPerMessage,
    readdress: refusesNullSender ? (message) => withoutNullSender(message, context) : undefined,
    replyRules: upstream.replies,
    async open() {
      const outcome = await connect();
      if (outcome instanceof Connection) return outcome;
      return classifyFailure(outcome, true, adviceOn(outcome, upstream, setting));
    },
  };
}

function loginFor({ login }: RelayUpstream, context: AgentContext): Login | undefined {
  if (!login || "password" in login) return login;
  return { user: login.user, tokens: createTokenSource({ ...login, ...context }) };
}

async function reach(context: AgentContext, server: Server): Promise<Connection | SessionFailure> {
  const { host, sourceAddress } = server;
  const found = await locate(context.network.resolver, host);
  if (typeof found === "string") {
    return sessionFailure("unreachable", "4.4.3", `Cannot find ${host}: ${found}`);
  }
  const [first, ...others] = reachableFrom(sourceAddress, found);
  if (first === undefined) {
    const text = `${host} has no address that ${sourceAddress} can reach`;
    return sessionFailure("unreachable", "4.4.4", text);
  }
  return firstSession([first, ...others], (address) =>
    sessionOrCleartext(context, server, address, refusedStartTls),
  );
}

function adviceOn(failed: SessionFailure, upstream: RelayUpstream, at: string): string | undefined {
  const { login, implicitTls, port } = upstream;
  const oauth = login && "oauth" in login;
  switch (failed.obstacle) {
    case "greeting":
      if (failed.remote || implicitTls || port !== 465) return undefined;
      return `Port 465 speaks TLS from the start: write smtps:// in ${at}.url`;
    case "no-starttls":
      return `Enable TLS on that server, or set ${at}.tls to opportunistic to send without encryption`;
    case "not-tls":
      return implicitTls ? `That port may want STARTTLS: write smtp:// in ${at}.url` : undefined;
    case "starttls":
    case "tls-handshake":
      if (implicitTls) return "That server must support TLS 1.2 or later";
      return `Fix TLS on that server (version 1.2 or later), or set ${at}.tls to none to send without encryption`;
    case "certificate-name":
      return `Set ${at}.certificateName to a name that the certificate holds`;
    case "certificate-trust":
      return `Set ${at}.ca to a file with its root authority's certificate, or its own if self-signed`;
    case "certificate-dates":
      return "Renew that server's certificate, or check this machine's clock";
    case "plaintext-login":
      return `Enable TLS on that server, or set ${at}.allowPlaintextLogin to true`;
    case "no-mechanism":
      if (login && "password" in login && login.mechanism) {
        return `Change or remove ${at}.mechanism`;
      }
      return `Check the port in ${at}.url, or remove ${at}.user if it needs no login`;
    case "login":
      if (failed.reply.code < 500) return undefined;
      if (oauth) return `Check that the application in ${at}.oauth may send as ${at}.user`;
      if (upstream.provider !== "microsoft365") return `Check ${at}.user and ${at}.password`;
      return `Check ${at}.password, or use ${at}.oauth: Microsoft 365 turns password logins off by default from the end of December 2026`;
    default:
      return undefined;
  }
}
