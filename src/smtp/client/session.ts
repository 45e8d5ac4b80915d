// Opens an SMTP session that is ready for MAIL: connects, greets, starts TLS and logs in.
import { formatEndpoint } from "../../config/values.js";
import { reply, type SmtpReply } from "../../message/smtp-reply.js";
import { openSocket, type Network } from "../../net/dial.js";
import { Connection, type Ending, type Handshake } from "./connection.js";
import { logInWithPassword, logInWithToken, mechanismsFor, type Login } from "./login.js";

export interface Server extends Handshake {
  readonly host: string;
  readonly port: number;
  readonly sourceAddress?: string;
  readonly login?: Login;
  readonly allowPlaintextLogin?: boolean;
}

export type Obstacle =
  | "unreachable"
  | "greeting"
  | "no-starttls"
  | "starttls"
  | "tls-handshake"
  | "not-tls"
  | "certificate-name"
  | "certificate-trust"
  | "certificate-dates"
  | "plaintext-login"
  | "no-mechanism"
  | "token"
  | "login";

/** Why a session could not be opened. */
export interface SessionFailure {
  readonly obstacle: Obstacle;
  readonly reply: SmtpReply;
  /** True if the server sent the reply. False if we wrote it. */
  readonly remote: boolean;
  /** After a refused login, another mechanism that the server offers and the login can use. */
  readonly otherMechanism?: string;
}

export function sessionFailure(obstacle: Obstacle, status: string, text: string): SessionFailure {
  return { obstacle, reply: reply(451, status, text), remote: false };
}

export async function openSession(
  network: Network,
  server: Server,
  address: string,
): Promise<Connection | SessionFailure> {
  const name = formatEndpoint(server);
  const target = { host: address, port: server.port, localAddress: server.sourceAddress };
  const socket = await openSocket(network, target);
  if (typeof socket === "string") {
    return sessionFailure("unreachable", "4.4.1", `Cannot connect to ${name}: ${socket}`);
  }
  const connection = await Connection.open(socket, server, network.clock);
  if (connection.ending) return fromEnding(name, connection.ending);
  const failed =
    server.tls === "verify" && !connection.secure
      ? sessionFailure("no-starttls", "4.7.4", `${name} does not offer STARTTLS`)
      : server.login && (await logIn(connection, server, server.login));
  if (!failed) return connection;
  await connection.quit();
  return failed;
}

const TLS_OBSTACLES: readonly (readonly [RegExp, Obstacle])[] = [
  [/ALTNAME|HOSTNAME/, "certificate-name"],
  [/EXPIRED|NOT_YET_VALID/, "certificate-dates"],
  [/SELF_SIGNED|UNABLE_TO|UNTRUSTED|INVALID_CA|CERT_SIGNATURE/, "certificate-trust"],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, "not-tls"],
];

function fromEnding(name: string, ending: Ending): SessionFailure {
  const { during, cause, code = "", reply: said } = ending;
  if (during === "tls-handshake") {
    const obstacle = TLS_OBSTACLES.find(([pattern]) => pattern.test(code))?.[1] ?? during;
    // OpenSSL's message is full of source positions, so the error code is turned into words
    // instead.
    const words = /^ERR_SSL_(.*)/.exec(code)?.[1]?.toLowerCase().replaceAll("_", " ");
    return sessionFailure(obstacle, "4.7.5", `TLS with ${name} failed: ${words ?? cause}`);
  }
  const obstacle = during === "starttls" ? during : "greeting";
  if (said && said.code >= 400) return { obstacle, reply: said, remote: true };
  return sessionFailure(obstacle, "4.4.2", `No greeting from ${name}: ${cause}`);
}

async function logIn(
  connection: Connection,
  server: Server,
  login: Login,
): Promise<SessionFailure | undefined> {
  const name = formatEndpoint(server);
  if (!connection.secure && !server.allowPlaintextLogin) {
    const text = `${name} offers no TLS, so the login was not sent`;
    return sessionFailure("plaintext-login", "4.7.4", text);
  }
  const offered = connection.extensions.get("AUTH") ?? [];
  const wanted = mechanismsFor(login);
  const [mechanism, otherMechanism] = wanted.filter((each) => offered.includes(each));
  if (!mechanism) {
    const text = `${name} offers no login by ${wanted.join(" or ")}`;
    return sessionFailure("no-mechanism", "4.7.4", text);
  }
  const answer =
    "tokens" in login
      ? await tryTokens(connection, login)
      : await logInWithPassword(connection, mechanism, login);
  if (answer && "obstacle" in answer) return answer;
  if (answer?.code === 235) return undefined;
  if (answer && answer.code >= 400) {
    return { obstacle: "login", reply: answer, remote: true, otherMechanism };
  }
  const cause = connection.ending?.cause ?? `it answered ${answer?.code}`;
  return sessionFailure("unreachable", "4.4.2", `The login at ${name} did not finish: ${cause}`);
}

/**
 * Logs in with an OAuth2 token. A token can be revoked before it expires, so a refused one is
 * replaced and tried once more.
 */
async function tryTokens(
  connection: Connection,
  { user, tokens }: Extract<Login, { tokens: unknown }>,
): Promise<SmtpReply | SessionFailure | undefined> {
  let refusal: SmtpReply | undefined;
  for (;;) {
    const got = await tokens.get();
    if (got.kind !== "token") {
      return sessionFailure(got.kind === "refused" ? "token" : "unreachable", "4.7.0", got.cause);
    }
    const answer = await logInWithToken(connection, user, got.token);
    if (refusal || !answer || answer.code < 500) return answer ?? refusal;
    refusal = answer;
    if (!tokens.discard(got.token)) return refusal;
  }
}
