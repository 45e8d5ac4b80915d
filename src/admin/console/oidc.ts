// Login by OpenID Connect: the authorization code flow with PKCE, through `openid-client`.
//
// The relay keeps nothing between the two halves of a login. The state, the nonce and the PKCE
// verifier are all derived from one random value in the browser's cookie. So the provider may send
// the browser back to any relay, and a stranger who starts logins uses up no memory.
import { createHmac } from "node:crypto";
import * as client from "openid-client";
import { causeOf } from "../../base/problem.js";
import type { OidcSettings } from "../../config/oidc.js";
import { membershipIn, roleFor, type Membership } from "./membership.js";

export type OidcOutcome =
  | { readonly kind: "person"; readonly name: string; readonly membership: Membership }
  /** The provider knows the person, but the settings give them no role. */
  | { readonly kind: "no-role"; readonly name: string; readonly remedy: string };

const TIMEOUT_SECONDS = 10;

/** Keyed by the settings, so that a reload asks the provider afresh. */
const discovered = new WeakMap<OidcSettings, Promise<client.Configuration>>();

function discover(settings: OidcSettings): Promise<client.Configuration> {
  const known = discovered.get(settings);
  if (known) return known;
  const issuer = new URL(settings.issuer);
  // By default the library trusts TLS to the token endpoint, and checks no signature.
  const execute = [client.enableNonRepudiationChecks];
  if (issuer.protocol === "http:") execute.push(client.allowInsecureRequests);
  const options = { execute, timeout: TIMEOUT_SECONDS };
  const asking = client.discovery(issuer, settings.clientId, {}, withSecret(settings), options);
  discovered.set(settings, asking);
  asking.catch(() => discovered.delete(settings));
  return asking;
}

/** Sends the secret by HTTP Basic, which is the standard's default, unless the provider lacks it. */
function withSecret({ clientSecret }: OidcSettings): client.ClientAuth {
  return (server, ...request) => {
    const hasBasic = server.token_endpoint_auth_methods_supported?.includes("client_secret_basic");
    const method = hasBasic === false ? client.ClientSecretPost : client.ClientSecretBasic;
    method(clientSecret)(server, ...request);
  };
}

const derive = (seed: string, purpose: string): string =>
  createHmac("sha256", seed).update(purpose).digest("base64url");

const callbackOf = ({ url }: OidcSettings): string => `${url}/login/oidc/callback`;

/** Returns the provider's address at which the browser is to log in. */
export async function beginLogin(settings: OidcSettings, seed: string): Promise<string> {
  return client.buildAuthorizationUrl(await discover(settings), {
    redirect_uri: callbackOf(settings),
    scope: [...new Set(["openid", "email", "profile", ...settings.scopes])].join(" "),
    state: derive(seed, "state"),
    nonce: derive(seed, "nonce"),
    code_challenge: await client.calculatePKCECodeChallenge(derive(seed, "verifier")),
    code_challenge_method: "S256",
  }).href;
}

/** Redeems the code in the callback's `query`. Rejects if the provider or its token is wrong. */
export async function finishLogin(
  settings: OidcSettings,
  seed: string,
  query: string,
): Promise<OidcOutcome> {
  const provider = await discover(settings);
  const tokens = await client.authorizationCodeGrant(
    provider,
    new URL(callbackOf(settings) + query),
    {
      expectedState: derive(seed, "state"),
      expectedNonce: derive(seed, "nonce"),
      pkceCodeVerifier: derive(seed, "verifier"),
    },
  );
  const idToken = tokens.claims();
  if (!idToken) throw new Error("it sent no ID token");
  // A provider may put the profile only in UserInfo (OpenID Connect Core §5.4). If that fails, the
  // ID token alone decides, which can never give more rights.
  const userInfo = await client
    .fetchUserInfo(provider, tokens.access_token, idToken.sub)
    .catch(() => ({}));
  // The two are read apart, so that one's `email_verified` cannot vouch for the other's address.
  const [first, second] = [membershipIn(idToken, settings), membershipIn(userInfo, settings)];
  const membership = {
    groups: [...first.groups, ...second.groups],
    roles: [...first.roles, ...second.roles],
    emails: [...first.emails, ...second.emails],
  };
  const name = nameIn([idToken, userInfo]) ?? idToken.sub;
  if (roleFor(membership, settings)) return { kind: "person", name, membership };
  const remedy = idToken["_claim_names"]
    ? "The provider left your groups out, as Entra ID does when there are over 200. Ask an administrator to use application roles."
    : "Ask an administrator to list your group, role or verified address under `admin.oidc`.";
  return { kind: "no-role", name, remedy };
}

/** The name for history and the audit log. An unverified address could be someone else's. */
function nameIn(sources: readonly Readonly<Record<string, unknown>>[]): string | undefined {
  return [
    ...sources.map((claims) => claims["email_verified"] === true && claims["email"]),
    ...sources.map((claims) => claims["preferred_username"]),
  ].find((name): name is string => typeof name === "string" && name !== "");
}

/** Says why a login failed. The library's own message is general, and its cause has the detail. */
export function explainFailure(error: unknown): string {
  if (error instanceof client.WWWAuthenticateChallengeError) {
    return "it refused this relay. Check admin.oidc.clientId and clientSecret";
  }
  if (
    error instanceof client.AuthorizationResponseError ||
    error instanceof client.ResponseBodyError
  ) {
    const answer = [error.error, error.error_description].filter(Boolean).join(": ");
    return `it answered ${answer.slice(0, 300)}`;
  }
  return causeOf(error instanceof Error && error.cause instanceof Error ? error.cause : error);
}
