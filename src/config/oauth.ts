// How to get OAuth2 access tokens for a mailbox, whether they are then used for SMTP or for IMAP.
import { z } from "zod";
import { scalar, secret, section, text } from "./values.js";

type OAuthGrant =
  | { readonly kind: "client-credentials"; readonly clientId: string; readonly secret: string }
  | {
      readonly kind: "refresh-token";
      readonly clientId: string;
      readonly secret?: string;
      readonly refreshToken: string;
    }
  /** Google has no client-credentials grant, and uses a service account (RFC 7523) instead. */
  | { readonly kind: "service-account"; readonly email: string; readonly privateKey: string };

export interface OAuthSettings {
  readonly tokenUrl: string;
  readonly scope?: string;
  readonly grant: OAuthGrant;
}

const GOOGLE_TOKENS = "https://oauth2.googleapis.com/token";
const GOOGLE_SCOPE = "https://mail.google.com/";
const MICROSOFT_SCOPE = "https://outlook.office365.com/.default";

/** Whether a host, as settings give it, can only be this machine. */
export function isThisMachine(host: string): boolean {
  return /^(?:localhost|127(?:\.\d+){3}|::1|\[::1\])$/.test(host);
}

const tokenUrl = scalar("an https:// URL, since secrets are sent to it", (value) => {
  const url = URL.canParse(value) ? new URL(value) : undefined;
  const safe =
    url?.protocol === "https:" || (url?.protocol === "http:" && isThisMachine(url.hostname));
  return safe ? url.href : undefined;
});

const tenant = scalar("a directory (tenant) ID, or a domain of that tenant", (value) =>
  /^[a-z0-9][a-z0-9.-]*$/i.test(value) ? value : undefined,
);

const keyFile = z.object({ client_email: z.string(), private_key: z.string() });

const serviceAccount = secret.transform((json, context): OAuthGrant => {
  try {
    const key = keyFile.parse(JSON.parse(json));
    return { kind: "service-account", email: key.client_email, privateKey: key.private_key };
  } catch {
    context.addIssue("must be the JSON key of a Google service account, written as file:PATH");
    return z.NEVER;
  }
});

const fields = section({
  tenant: tenant.optional(),
  tokenUrl: tokenUrl.optional(),
  clientId: text.optional(),
  clientSecret: secret.optional(),
  refreshToken: secret.optional(),
  serviceAccount: serviceAccount.optional(),
  scope: text.optional(),
});

type Fields = z.output<typeof fields>;

/** Chooses the grant that suits the given secrets, or returns what is wrong with them. */
function grantOf(given: Fields): OAuthGrant | string {
  const { clientId, clientSecret, refreshToken } = given;
  if (given.serviceAccount) {
    const mixed = clientId ?? clientSecret ?? refreshToken ?? given.tenant;
    return mixed ? "must have either serviceAccount or a client's settings" : given.serviceAccount;
  }
  if (!clientId) return "needs clientId, or serviceAccount";
  if (refreshToken) return { kind: "refresh-token", clientId, secret: clientSecret, refreshToken };
  if (isGoogle(given)) return "needs refreshToken or serviceAccount: Google takes no secret alone";
  if (clientSecret) return { kind: "client-credentials", clientId, secret: clientSecret };
  return "needs clientSecret or refreshToken";
}

function isGoogle(given: Fields): boolean {
  return Boolean(given.serviceAccount ?? given.clientId?.endsWith(".apps.googleusercontent.com"));
}

function knownTokenUrl(given: Fields): string | undefined {
  if (given.tenant) return `https://login.microsoftonline.com/${given.tenant}/oauth2/v2.0/token`;
  return isGoogle(given) ? GOOGLE_TOKENS : undefined;
}

/** A refresh token carries the scope that it was granted with (RFC 6749 §6). */
function knownScope(given: Fields, grant: OAuthGrant): string | undefined {
  if (grant.kind === "service-account") return GOOGLE_SCOPE;
  return grant.kind === "client-credentials" && given.tenant ? MICROSOFT_SCOPE : undefined;
}

export const oauthSchema = fields.transform((given, context): OAuthSettings => {
  const grant = grantOf(given);
  const url = given.tokenUrl ?? knownTokenUrl(given);
  if (typeof grant !== "string" && url !== undefined) {
    return { tokenUrl: url, scope: given.scope ?? knownScope(given, grant), grant };
  }
  context.addIssue(
    typeof grant === "string" ? grant : "needs tenant for Microsoft 365, or else tokenUrl",
  );
  return z.NEVER;
});
