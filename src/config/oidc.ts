// Logging in to the console through an OpenID Connect provider, and who gets which role.
import type { z } from "zod";
import { isThisMachine } from "./oauth.js";
import { list, mailAddress, scalar, secret, section, text } from "./values.js";

/** Plain HTTP is allowed only on this machine, where nobody can read the login on its way. */
function secureUrl(value: string): URL | undefined {
  if (!URL.canParse(value) || /[?#]/.test(value)) return undefined;
  const url = new URL(value);
  const isLocal = url.protocol === "http:" && isThisMachine(url.hostname);
  return (url.protocol === "https:" || isLocal) && url.username + url.password === ""
    ? url
    : undefined;
}

/** With one of these issuers, any organisation at Microsoft could give its own people our roles. */
const ANY_ORGANISATION =
  /^https:\/\/login\.microsoftonline\.\w+\/(common|organizations|consumers)\b/i;

const issuer = scalar(
  "an https:// address, such as https://accounts.google.com",
  // The discovery document's address is often pasted. With it, the issuer would not be checked.
  (value) => secureUrl(value.replace(/\/\.well-known\/openid-configuration\/?$/, ""))?.href,
).refine(
  (value) => !ANY_ORGANISATION.test(value),
  "must name your own directory, as in https://login.microsoftonline.com/TENANT-ID/v2.0",
);

const consoleUrl = scalar(
  "the console's https:// address with no path, such as https://relay.example.com",
  (value) => {
    const url = secureUrl(value);
    return url?.pathname === "/" ? url.origin : undefined;
  },
);

const members = section({
  groups: list(text).default([]),
  roles: list(text).default([]),
  emails: list(mailAddress.transform((address) => address.toLowerCase())).default([]),
}).prefault({});

export const oidcSchema = section({
  issuer,
  clientId: text,
  clientSecret: secret.transform((value) => value.trim()),
  /** The console's origin, as browsers reach it. */
  url: consoleUrl,
  /** Asked for in addition to openid, email and profile. */
  scopes: list(text).default([]),
  groupsClaim: text.default("groups"),
  admin: members,
  viewer: members,
}).refine(
  ({ admin, viewer }) => [admin, viewer].some((it) => Object.values(it).flat().length > 0),
  "lets nobody in. List groups, roles or emails under admin or viewer",
);

export type OidcSettings = z.output<typeof oidcSchema>;
