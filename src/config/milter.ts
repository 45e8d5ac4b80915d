// The milter: where it listens, whose mail it signs, and what it does about mail that it verifies.
import { isIP } from "node:net";
import { z } from "zod";
import { canonicalDomain } from "../message/domain.js";
import { network, type Network } from "./network.js";
import { isThisMachine } from "./oauth.js";
import {
  choice,
  flag,
  formatEndpoint,
  list,
  parseEndpoint,
  resolvePath,
  scalar,
  section,
  shorthand,
  table,
  text,
  type Endpoint,
} from "./values.js";

/** The listener's name in a stream's `match.listener`. */
export const MILTER_LISTENER = "milter";

export const DEFAULT_SOCKET_MODE = 0o660;

/** A TCP address, or the path of a Unix socket. */
export type MilterAddress = Endpoint | { readonly path: string };

/** Reads our forms, Postfix's `inet:HOST:PORT`, and the forms of OpenDKIM and Sendmail. */
export function parseMilterAddress(value: string): MilterAddress | undefined {
  const file = /^(?:unix|local):(.+)$/i.exec(value)?.[1] ?? /^\/.+$/.exec(value)?.[0];
  if (file !== undefined) return { path: resolvePath(file) };
  const [, six, port, host] = /^inet(6?):(\d+)(?:@\[?([^\]]+)\]?)?$/i.exec(value) ?? [];
  const everywhere = six ? "::" : "0.0.0.0";
  const endpoint = parseEndpoint(
    port === undefined
      ? value.replace(/^inet6?:/i, "")
      : formatEndpoint({ host: host ?? everywhere, port: Number(port) }),
  );
  // The system may resolve localhost to either family. OpenDKIM takes the one that was named.
  if (endpoint?.host !== "localhost") return endpoint;
  return { host: /^inet6:/i.test(value) ? "::1" : "127.0.0.1", port: endpoint.port };
}

export function formatMilterAddress(address: MilterAddress): string {
  return "path" in address ? `unix:${address.path}` : formatEndpoint(address);
}

/** An entry of a list of SMTP clients. A `name` that starts with a dot is every host under it. */
export type HostPattern = { readonly excluded: boolean } & (
  | { readonly network: Network }
  | { readonly name: string }
);

export const hostPattern = text.transform((value, context): HostPattern => {
  const excluded = value.trim().startsWith("!");
  const written = value.trim().slice(Number(excluded));
  const dot = written.startsWith(".") ? "." : "";
  const isName = /^[^:/[]*[a-z][^:/[]*$/i.test(written);
  const name = isName ? canonicalDomain(written.slice(dot.length)) : undefined;
  if (name !== undefined) return { excluded, name: dot + name };
  const { data, error } = network.safeParse(written);
  if (data) return { excluded, network: data };
  context.addIssue(
    isName
      ? `is ${JSON.stringify(value)}, but must be an address, a range, a host name, or a dot and a domain`
      : (error.issues[0]?.message ?? "is not an address"),
  );
  return z.NEVER;
});

const action = choice("accept", "reject", "tempfail", "quarantine", "discard");

export type MilterAction = z.output<typeof action>;

const macroName = scalar("a macro's name, such as daemon_name", (value) =>
  /^\{?(\w{1,64})\}?$/.exec(value)?.at(1),
);

const fields = section({
  address: scalar(
    "an address and port such as 127.0.0.1:8891, or unix: and a path",
    parseMilterAddress,
  ),
  /** The permissions and the group of a Unix socket. */
  socketMode: scalar("permissions in octal, such as 660", (value) =>
    /^0?[0-7]{3}$/.test(value) ? Number.parseInt(value, 8) : undefined,
  ).default(DEFAULT_SOCKET_MODE),
  socketGroup: scalar("a group's name or number, such as postfix", (value) =>
    /^\w[\w.$-]{0,63}$/.test(value) ? value : undefined,
  ).optional(),
  /** The mail servers that may connect over TCP. If absent, only this machine may. */
  allow: list(network).optional(),

  mode: list(choice("sign", "verify"))
    .refine((modes) => modes.length > 0, "must have sign, verify or both")
    .default(["sign"]),
  trial: flag.default(false),

  /** The SMTP clients whose mail is signed, beside those that have logged in. */
  internal: list(hostPattern).prefault(["127.0.0.0/8", "::1"]),
  /** Mail is also signed if the MTA's `daemon_name` macro is one of these. */
  daemons: list(text).default([]),
  /** Mail is also signed if one of these macros has one of its values. `*` is any value. */
  macros: table(macroName, list(text)).prefault({}),
  /** The SMTP clients whose mail is neither signed nor verified. */
  peers: list(hostPattern).default([]),

  /** Our name in Authentication-Results. If absent, it is the MTA's host name. */
  authservId: scalar("a host name, such as mail.example.com", (value) =>
    /^[\w.-]{1,253}$/.test(value) ? value : undefined,
  ).optional(),
  onBadSignature: action.default("accept"),
  onNoSignature: action.default("accept"),
  onKeyNotFound: action.default("accept"),
  onDnsError: action.default("tempfail"),
  /** For a message whose header is past the limits, and so cannot be verified. */
  onSecurity: action.default("tempfail"),
  /** For a fault of ours while verifying. For one while signing, see a domain's `onSignError`. */
  onInternalError: action.default("tempfail"),
}).superRefine(({ address, allow }, context) => {
  if ("path" in address || allow?.length) return;
  if (allow === undefined && isThisMachine(address.host)) return;
  const example = isIP(address.host) === 6 ? "2001:db8::25" : "10.0.4.25";
  context.addIssue({
    code: "custom",
    path: ["allow"],
    message: `must list the mail servers that may connect to ${formatEndpoint(address)}, such as [${example}]. Whoever can connect to a milter can have mail signed`,
  });
});

export const milterSchema = shorthand("address", fields);

export type MilterSettings = z.output<typeof milterSchema>;
