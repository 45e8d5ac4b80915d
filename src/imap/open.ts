// A small IMAP client over imapflow, used to collect reports and to find the test message of
// `check`. `openImap` resolves the host, sets up TLS and logs in, and returns an `ImapSession`.
// Failures are an `ImapFailure`, whose message holds no secret. This folder knows the protocol
// only, and nothing about what the messages mean.
import { isIP } from "node:net";
import { ImapFlow } from "imapflow";
import { MINUTE, SECOND, formatDuration } from "../base/clock.js";
import { silentLog, type Log } from "../base/log/log.js";
import { printable } from "../base/log/printable.js";
import { errorCode } from "../base/problem.js";
import type { ImapSettings } from "../config/imap.js";
import { formatEndpoint } from "../config/values.js";
import { locate, reachableFrom, type Network } from "../net/dial.js";
import type { TokenState } from "../net/oauth/refresh-tokens.js";
import { createTokenSource, type TokenSource } from "../net/oauth/token-source.js";
import { readAuthorities } from "../net/tls/authorities.js";
import { ImapFailure, imapCause, libraryError, type LibraryError } from "./failure.js";
import { ImapSession } from "./session.js";

export interface ImapOptions extends Omit<Network, "dial"> {
  /** The path of these settings, such as `check.imap`, for error messages. */
  readonly setting: string;
  /** Where a rotated refresh token is kept. */
  readonly state?: TokenState;
  readonly log?: Log;
}

const LOGIN_TIME = 30 * SECOND;
const LONGEST_RESPONSE = 128 * 2 ** 20;
const NO_STATE: TokenState = { get: async () => undefined, put: async () => {} };

/** An access token outlives a connection, so repeated polls with the same options share it. */
const tokenSources = new WeakMap<ImapOptions, WeakMap<ImapSettings, TokenSource>>();

/** Rejects with an ImapFailure, or with a Problem where `ca` cannot be read. */
export async function openImap(settings: ImapSettings, options: ImapOptions): Promise<ImapSession> {
  const { login } = settings;
  if ("password" in login) return connect(settings, options, login.password);

  const known = tokenSources.get(options) ?? new WeakMap<ImapSettings, TokenSource>();
  const { state = NO_STATE, log = silentLog } = options;
  const tokens =
    known.get(settings) ?? createTokenSource({ ...login, network: options, state, log });
  tokenSources.set(options, known.set(settings, tokens));
  // A token can be revoked before it expires, so if one is refused we try once more with a new one.
  for (let first = true; ; first = false) {
    const got = await tokens.get();
    if (got.kind !== "token") throw new ImapFailure(got.kind, got.cause);
    try {
      return await connect(settings, options, got.token);
    } catch (error) {
      const refused = error instanceof ImapFailure && error.kind === "refused";
      if (!refused || !first || !tokens.discard(got.token)) throw error;
    }
  }
}

async function connect(
  settings: ImapSettings,
  options: ImapOptions,
  secret: string,
): Promise<ImapSession> {
  const server = formatEndpoint(settings);
  const addresses = await locate(options.resolver, settings.host);
  if (typeof addresses === "string") {
    throw new ImapFailure("unavailable", `Cannot find ${settings.host}: ${addresses}.`);
  }
  let failure = new ImapFailure("unavailable", `Gave up on ${server} before it answered.`);
  for (const address of reachableFrom(undefined, addresses)) {
    if (options.signal?.aborted || failure.kind === "refused") break;
    const client = createClient(settings, options, address, secret);
    const error = await logIn(client, options);
    if (!error) return new ImapSession(client, options.clock, server);
    failure = explain(error, imapCause(error, [secret]), settings, options.setting);
  }
  throw failure;
}

function createClient(
  { host, port, tls, ca, login }: ImapSettings,
  { setting, signal }: ImapOptions,
  address: string,
  secret: string,
): ImapFlow {
  const client = new ImapFlow({
    // Passing an IP address keeps imapflow from making its own DNS look-up.
    host: address,
    servername: isIP(host) ? undefined : host,
    port,
    secure: tls === "implicit",
    doSTARTTLS: tls === "starttls",
    tls: { ca: readAuthorities(ca, setting), rejectUnauthorized: true },
    auth: { user: login.user, ["password" in login ? "pass" : "accessToken"]: secret },
    clientInfo: { name: "Sealpost", version: false, vendor: false, "support-url": false },
    logger: false,
    disableAutoIdle: true,
    disableCompression: true,
    // With BINARY the server would decode the message, and we need its bytes as they arrived.
    disableBinary: true,
    maxResponseSize: LONGEST_RESPONSE,
    // imapflow's time limits are set high, because we time each wait on our own clock.
    greetingTimeout: 10 * MINUTE,
  });
  const close = (): void => client.close();
  signal?.addEventListener("abort", close);
  client.once("close", () => signal?.removeEventListener("abort", close));
  // The error event can be ignored, because the current or next command fails with the same error.
  return client.on("error", () => {});
}

async function logIn(client: ImapFlow, { clock }: ImapOptions): Promise<LibraryError | undefined> {
  let late: Error | undefined;
  const cancel = clock.after(LOGIN_TIME, () => {
    late = new Error(`no answer in ${formatDuration(LOGIN_TIME)}`);
    client.close();
  });
  try {
    await client.connect();
    return undefined;
  } catch (error) {
    client.close();
    return late ?? libraryError(error);
  } finally {
    cancel();
  }
}

function explain(
  error: LibraryError,
  cause: string,
  settings: ImapSettings,
  setting: string,
): ImapFailure {
  const server = formatEndpoint(settings);
  // RFC 5530 §3: UNAVAILABLE says that the login could not be checked, not that it is wrong.
  if (
    error.authenticationFailed &&
    error.responseText &&
    error.serverResponseCode !== "UNAVAILABLE"
  ) {
    const advice =
      "password" in settings.login
        ? `Check ${setting}.password. Gmail takes only an app password, and Microsoft 365 only oauth`
        : `Check that the application in ${setting}.oauth may read this mailbox over IMAP`;
    const user = printable(settings.login.user);
    return new ImapFailure(
      "refused",
      `${server} refused the login of ${user}: ${cause}. ${advice}.`,
    );
  }
  const advice = tlsAdvice(error, setting);
  return advice
    ? new ImapFailure("refused", `TLS with ${server} failed: ${cause}. ${advice}.`)
    : new ImapFailure("unavailable", `Cannot log in to ${server}: ${cause}.`);
}

function tlsAdvice(error: LibraryError, setting: string): string | undefined {
  const code = errorCode(error) ?? "";
  if (/ALTNAME|HOSTNAME/.test(code)) return `Give ${setting}.url a name that the certificate holds`;
  if (/EXPIRED|NOT_YET_VALID/.test(code)) return "Check this machine's clock, or have it renewed";
  if (/SELF_SIGNED|UNABLE_TO|UNTRUSTED|INVALID_CA|CERT_SIGNATURE/.test(code)) {
    return `For a private authority, name its certificate in ${setting}.ca`;
  }
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code)) {
    return "That port does not begin with TLS: write imap:// for STARTTLS";
  }
  const unoffered = error.tlsFailed && error.message.includes("STARTTLS");
  return unoffered ? "The login was not sent. Try imaps://" : undefined;
}
