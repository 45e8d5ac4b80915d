import type { z } from "zod";
import { network } from "./network.js";
import {
  choice,
  endpoint,
  flag,
  formatEndpoint,
  label,
  list,
  path,
  secret,
  section,
  shorthand,
} from "./values.js";

const listener = section({
  address: endpoint,
  /** What streams match on, and what logs show. By default, the address. */
  name: label.optional(),
  /** The default is `starttls` if there is a certificate, and `none` if there is not. */
  tls: choice("starttls", "required", "implicit", "none").optional(),
  authWithoutTls: flag.default(false),
  /** Connections from these begin with a PROXY protocol header, which names the real client. */
  proxies: list(network).default([]),
});

export type ListenerSettings = z.output<typeof listener>;

export const listenSchema = list(shorthand("address", listener))
  .superRefine((listeners, context) => {
    const seen = new Set<string>();
    for (const [index, { address }] of listeners.entries()) {
      const written = formatEndpoint(address);
      if (address.port !== 0 && seen.has(written)) {
        context.addIssue({ code: "custom", path: [index], message: `repeats ${written}` });
      }
      seen.add(written);
    }
  })
  .prefault("127.0.0.1:2525");

/** The certificate of the SMTP listeners. */
export const tlsSchema = section({
  cert: path.optional(),
  key: path.optional(),
  pfx: path.optional(),
  passphrase: secret.optional(),
  /** The certificate authorities that may vouch for a user's client certificate. */
  clientCa: path.optional(),
}).superRefine(({ cert, key, pfx }, context) => {
  if (pfx === undefined && cert === undefined) {
    context.addIssue("needs cert and key, or pfx");
  } else if (pfx !== undefined && (cert ?? key) !== undefined) {
    context.addIssue("takes cert and key, or pfx, but not both");
  }
});

export type TlsSettings = z.output<typeof tlsSchema>;
