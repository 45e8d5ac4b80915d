// One request to a token endpoint (RFC 6749 §4.4 and §6, RFC 7523), and the reading of its answer.
import { sign } from "node:crypto";
import { z } from "zod";
import { SECOND } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import type { OAuthSettings } from "../../config/oauth.js";
import { replyText } from "../../message/smtp-reply.js";
import { locate, type Network } from "../dial.js";
import { hostOf, webRequest, type WebResponse } from "../http/request.js";

export interface Issued {
  readonly kind: "issued";
  readonly token: string;
  readonly lifetime: number;
  readonly refreshToken?: string;
}

export interface TokenFailure {
  /** `refused` needs the operator to fix something. `unavailable` may pass by itself. */
  readonly kind: "refused" | "unavailable";
  /** A sentence for the operator, with any secret removed. */
  readonly cause: string;
}

const issued = z.object({
  access_token: z.string().regex(/^[!-~]+$/),
  // RFC 6749 §5.1 lets a server leave the lifetime out.
  expires_in: z.coerce.number().positive().catch(600),
  refresh_token: z.string().nullish(),
});

const declined = z.object({ error: z.string(), error_description: z.string().catch("") });

/** What to do about each error of RFC 6749 §5.2. */
const ADVICE = new Map([
  ["invalid_client", "Check oauth.clientId and oauth.clientSecret; a secret also expires"],
  ["invalid_grant", "The grant has expired or was revoked: authorise the application again"],
  ["invalid_request", "Check oauth.tenant or oauth.tokenUrl"],
  ["invalid_scope", "Check oauth.scope"],
  ["unauthorized_client", "Check oauth.clientId, and that an administrator has given it consent"],
]);

export async function requestToken(
  network: Network,
  oauth: OAuthSettings,
  user: string,
): Promise<Issued | TokenFailure> {
  const url = new URL(oauth.tokenUrl);
  const failure = (kind: TokenFailure["kind"], cause: string): TokenFailure => ({
    kind,
    cause: replyText(`No OAuth2 token from ${url.host}: ${withoutSecrets(cause, oauth)}`),
  });
  let form: URLSearchParams;
  try {
    form = formFor(oauth, user, network.clock.now());
  } catch (error) {
    return failure("refused", `the key in oauth.serviceAccount cannot sign: ${causeOf(error)}`);
  }
  const addresses = await locate(network.resolver, hostOf(url));
  if (typeof addresses === "string") return failure("unavailable", addresses);
  const response = await webRequest(network, { url, addresses, form });
  if (typeof response === "string") return failure("unavailable", response);

  const json = parseJson(response.text);
  const { data } = issued.safeParse(json);
  if (response.status !== 200 || !data) return failure(...explain(response, json));
  const { access_token: token, expires_in: seconds, refresh_token: next } = data;
  return { kind: "issued", token, lifetime: seconds * SECOND, refreshToken: next ?? undefined };
}

function formFor(oauth: OAuthSettings, user: string, now: number): URLSearchParams {
  const { grant, scope } = oauth;
  if (grant.kind === "service-account") {
    const iat = Math.floor(now / SECOND);
    const claims = {
      iss: grant.email,
      sub: user,
      scope,
      aud: oauth.tokenUrl,
      iat,
      exp: iat + 3600,
    };
    return new URLSearchParams({
      grant_type: "urn:ietf:params:oauth:grant-type:jwt-bearer",
      assertion: signedJwt(claims, grant.privateKey),
    });
  }
  return new URLSearchParams({
    ...(grant.kind === "refresh-token"
      ? { grant_type: "refresh_token", refresh_token: grant.refreshToken }
      : { grant_type: "client_credentials" }),
    client_id: grant.clientId,
    ...(grant.secret && { client_secret: grant.secret }),
    ...(scope && { scope }),
  });
}

function signedJwt(claims: object, privateKey: string): string {
  const parts = [{ alg: "RS256", typ: "JWT" }, claims];
  const content = parts.map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"));
  const signature = sign("sha256", Buffer.from(content.join(".")), privateKey);
  return [...content, signature.toString("base64url")].join(".");
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function explain({ status }: WebResponse, json: unknown): [TokenFailure["kind"], string] {
  const { data } = declined.safeParse(json);
  const passing = status >= 500 || status === 429 || data?.error === "temporarily_unavailable";
  const kind = passing ? "unavailable" : "refused";
  if (!data) return [kind, `it answered HTTP ${status}, with no token`];
  // Microsoft follows the reason with a trace ID, a correlation ID and a time.
  const [reason = ""] = data.error_description.split(/[\r\n]| Trace ID:/, 1);
  const advice = ADVICE.get(data.error);
  return [kind, data.error + (reason && ` (${reason})`) + (advice ? `. ${advice}` : "")];
}

/**
 * Removes our secrets from an error's text, since some servers quote the value that they reject.
 */
function withoutSecrets(text: string, { grant }: OAuthSettings): string {
  const secrets = [
    "secret" in grant && grant.secret,
    "refreshToken" in grant && grant.refreshToken,
  ];
  return secrets.reduce<string>((rest, each) => (each ? rest.replaceAll(each, "…") : rest), text);
}
