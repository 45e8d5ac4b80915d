// Where mail goes: `upstream`, `routes`, `shaping` and `direct`.
import { isIP } from "node:net";
import { z } from "zod";
import { canonicalDomain } from "../message/domain.js";
import { isThisMachine, oauthSchema, type OAuthSettings } from "./oauth.js";
import { replyRulesSchema, type ReplyRule } from "./reply-rules.js";
import {
  choice,
  count,
  domainName,
  flag,
  integer,
  label,
  list,
  path,
  scalar,
  secret,
  section,
  shorthand,
  table,
  type Endpoint,
} from "./values.js";

export type TlsMode = "verify" | "opportunistic" | "none";
export type Provider = "ses" | "microsoft365" | "google";

export type PasswordMechanism = "PLAIN" | "LOGIN";

export type LoginSettings =
  | { readonly user: string; readonly password: string; readonly mechanism?: PasswordMechanism }
  | { readonly user: string; readonly oauth: OAuthSettings };

interface Outbound {
  readonly tls: TlsMode;
  /** A file of certificates to trust in place of the public authorities. */
  readonly ca?: string;
  readonly sourceAddress?: string;
  readonly ehloName?: string;
  /** The operator's rules for this upstream's 4xx and 5xx replies. The first match applies. */
  readonly replies?: readonly ReplyRule[];
}

export interface RelayUpstream extends Outbound, Endpoint {
  readonly kind: "relay";
  readonly implicitTls: boolean;
  /** The name that the certificate must hold, where that is not `host`. */
  readonly certificateName?: string;
  readonly provider?: Provider;
  readonly login?: LoginSettings;
  readonly allowPlaintextLogin: boolean;
}

export interface DirectUpstream extends Outbound {
  readonly kind: "direct";
}

export type Upstream = RelayUpstream | DirectUpstream;

interface SmtpUrl {
  readonly host: string;
  readonly port?: number;
  readonly implicitTls: boolean;
  readonly user?: string;
  readonly password?: string;
}

const URL_FORM =
  /^(smtps?):\/\/(?:([^:]*)(?::(.*))?@)?(?:\[([^\]]+)\]|([^:/@]+))(?::(\d{1,5}))?\/?$/i;

function parseUrl(value: string): SmtpUrl | undefined {
  const [, scheme = "", user, password, literal, name = "", digits] = URL_FORM.exec(value) ?? [];
  const host = literal !== undefined && isIP(literal) ? literal : canonicalDomain(literal ?? name);
  const port = digits === undefined ? undefined : Number(digits);
  if (!host || port === 0 || (port ?? 0) > 65_535) return undefined;
  if (/^[\d.]+$/.test(host) && !isIP(host)) return undefined;
  const implicitTls = scheme.toLowerCase() === "smtps";
  return { host, port, implicitTls, user: unescaped(user), password: unescaped(password) };
}

function unescaped(part: string | undefined): string | undefined {
  try {
    return part ? decodeURIComponent(part) : undefined;
  } catch {
    return part;
  }
}

/** The URL may contain a password, so an error shows it only if it clearly contains none. */
const url = secret.transform((written, context) => {
  const value = written.trim();
  const parsed = value.toLowerCase() === "direct" ? "direct" : parseUrl(value);
  if (parsed) return parsed;
  const bare = parseUrl(`smtp://${value}`);
  const scheme = bare?.port === 465 ? "smtps" : "smtp";
  // Postfix writes any relay host in brackets, but a URL has them only around an IPv6 address.
  const shown = bare?.host.includes(":") ? value : value.replace(/[[\]]/g, "");
  context.addIssue(
    bare && !value.includes("@")
      ? `must be a URL, such as ${scheme}://${shown}, or the word direct`
      : "must be smtp://HOST:PORT, smtps://HOST:PORT for implicit TLS, or the word direct",
  );
  return z.NEVER;
});

const ipAddress = scalar("an IP address of this machine", (value) =>
  isIP(value) ? value : undefined,
);

const passwordMechanism = scalar("plain or login", (value) =>
  (["PLAIN", "LOGIN"] as const).find((name) => name === value.toUpperCase()),
);

const fields = section({
  url,
  tls: choice("verify", "opportunistic", "none").optional(),
  ca: path.optional(),
  certificateName: domainName.optional(),
  provider: choice("ses", "microsoft365", "google").optional(),
  user: secret.optional(),
  password: secret.optional(),
  mechanism: passwordMechanism.optional(),
  oauth: oauthSchema.optional(),
  allowPlaintextLogin: flag.optional(),
  sourceAddress: ipAddress.optional(),
  ehloName: domainName.optional(),
  replies: replyRulesSchema.optional(),
});

type Fields = z.output<typeof fields>;
type Complain = (setting: keyof Fields, message: string) => void;

const PROVIDER_HOSTS: readonly (readonly [RegExp, Provider])[] = [
  [/^email-smtp(?:-fips)?\.[a-z0-9-]+\.(?:amazonaws\.com|api\.aws)$/, "ses"],
  [/^(?:smtp(?:-legacy)?\.office365\.com|smtp-mail\.outlook\.com)$/, "microsoft365"],
  [/^smtp(?:-relay)?\.(?:gmail|googlemail)\.com$/, "google"],
];

const RELAY_ONLY = [
  "certificateName",
  "provider",
  "user",
  "password",
  "mechanism",
  "oauth",
  "allowPlaintextLogin",
] as const;

function directFrom(given: Fields, complain: Complain): DirectUpstream {
  for (const name of RELAY_ONLY) {
    if (given[name] !== undefined) complain(name, "has no meaning for direct delivery");
  }
  const { tls = "opportunistic", ca, sourceAddress, ehloName, replies } = given;
  return { kind: "direct", tls, ca, sourceAddress, ehloName, replies };
}

function loginFrom(given: Fields, at: SmtpUrl, complain: Complain): LoginSettings | undefined {
  const { user = at.user, password = at.password, oauth, mechanism } = given;
  if (mechanism && !password) complain("mechanism", "has no effect without user and password");
  if (password && oauth) {
    complain("oauth", "cannot be used together with a password: keep one of the two");
  }
  if (user && oauth) return { user, oauth };
  if (user && password) return { user, password, mechanism };
  if (user) complain("user", "needs password or oauth beside it");
  else if (oauth) complain("oauth", "needs user beside it: the mailbox to log in as");
  else if (password) complain("password", "needs user beside it");
  return undefined;
}

/**
 * TLS is not required on loopback: nobody can eavesdrop there, and a local server seldom has a
 * certificate for that name.
 */
function defaultTls(given: Fields, at: SmtpUrl): TlsMode {
  const asksForTls = at.implicitTls || given.ca || given.certificateName;
  return isThisMachine(at.host) && !asksForTls ? "opportunistic" : "verify";
}

function relayFrom(given: Fields, at: SmtpUrl, complain: Complain): RelayUpstream {
  const { host, implicitTls } = at;
  const { ca, certificateName, sourceAddress, ehloName, allowPlaintextLogin = false } = given;
  const tls = given.tls ?? defaultTls(given, at);
  const login = loginFrom(given, at, complain);
  const known = PROVIDER_HOSTS.find(([pattern]) => pattern.test(host))?.[1];
  if (tls === "none" && implicitTls) complain("tls", "cannot be none with an smtps:// URL");
  if (tls === "none" && login && !allowPlaintextLogin) {
    complain(
      "tls",
      "is none, which would expose the login. To accept that, set allowPlaintextLogin",
    );
  }
  if (tls !== "verify" && (ca ?? certificateName)) {
    complain(ca ? "ca" : "certificateName", `has no effect with tls: ${tls}. Set tls: verify`);
  }
  if (sourceAddress && isIP(host) && isIP(host) !== isIP(sourceAddress)) {
    complain("sourceAddress", `must be an IPv${isIP(host)} address, as the upstream's is`);
  }
  return {
    kind: "relay",
    host,
    port: at.port ?? (implicitTls ? 465 : known ? 587 : 25),
    implicitTls,
    tls,
    ca,
    certificateName,
    provider: given.provider ?? known,
    login,
    allowPlaintextLogin,
    sourceAddress,
    ehloName,
    replies: given.replies,
  };
}

const oneUpstream = fields.transform((given, context): Upstream => {
  const complain: Complain = (setting, message) =>
    context.addIssue({ code: "custom", path: [setting], message });
  return given.url === "direct"
    ? directFrom(given, complain)
    : relayFrom(given, given.url, complain);
});

/** One upstream, or several in the order that they are tried. */
export const upstreamSchema = list(shorthand("url", oneUpstream))
  .refine((all) => all.length > 0, "must name at least one upstream")
  .refine(
    (all) => all.length < 2 || all.every(({ kind }) => kind === "relay"),
    "cannot have direct in a list: failover works only between smtp:// or smtps:// servers",
  );

/** The provider of the first upstream, if it is one that we recognise. */
export function providerOf([first]: readonly Upstream[]): Provider | undefined {
  return first?.kind === "relay" ? first.provider : undefined;
}

/** `example.com` is that domain alone, and `*.example.com` is every domain under it. */
const domainPattern = scalar("a domain, such as example.com or *.example.com", (value) => {
  const wildcard = value.startsWith("*.") ? "*." : "";
  const domain = canonicalDomain(value.slice(wildcard.length).replace(/^@/, ""));
  return domain && wildcard + domain;
});

const match = section({
  to: list(domainPattern).optional(),
  from: list(domainPattern).optional(),
  stream: list(label).optional(),
}).refine((given) => given.to ?? given.from ?? given.stream, "needs to, from or stream");

const routeName = label.refine(
  (name) => name !== "upstream" && name !== "direct",
  "is the name of the default route. Choose another",
);

export const routesSchema = table(
  routeName,
  section({ match: match.optional(), upstream: upstreamSchema }),
).prefault({});

const shapedName = scalar("upstream, direct, a route's name or a recipient domain", (value) =>
  value.includes(".") ? canonicalDomain(value) : label.safeParse(value).data,
);

export const shapingSchema = table(
  shapedName,
  section({
    connections: integer(1, 1000).optional(),
    messagesPerConnection: count.optional(),
    messagesPerMinute: count.optional(),
  }),
).prefault({});

export const directSchema = section({
  port: integer(1, 65_535).default(25),
  allowPrivateAddresses: flag.default(false),
  mtaSts: flag.default(true),
  mtaStsPort: integer(1, 65_535).default(443),
}).prefault({});

export type RouteMatch = z.output<typeof match>;
export type DirectSettings = z.output<typeof directSchema>;

/** The settings that decide where mail goes, and how. */
export interface TransportSettings {
  readonly hostname: string;
  readonly upstream: readonly Upstream[];
  readonly routes: z.output<typeof routesSchema>;
  readonly shaping: z.output<typeof shapingSchema>;
  readonly direct: DirectSettings;
  /** The route that our own delivery reports take. */
  readonly bounceRoute?: string;
  /** The route that alerts take. Without one, they go as delivery reports do. */
  readonly alertRoute?: string;
  /** `bounces.from`. */
  readonly bounceFrom?: string;
}
