// A mailbox that is read over IMAP.
import { isIP } from "node:net";
import { z } from "zod";
import { canonicalDomain } from "../message/domain.js";
import { isThisMachine, oauthSchema } from "./oauth.js";
import type { LoginSettings } from "./upstream.js";
import { path, secret, section, text, type Endpoint } from "./values.js";

export interface ImapSettings extends Endpoint {
  /** `none` is allowed only for a server on this machine, where nobody can eavesdrop. */
  readonly tls: "implicit" | "starttls" | "none";
  /** A file of certificates to trust in place of the public authorities. */
  readonly ca?: string;
  readonly folder: string;
  readonly login: LoginSettings;
}

const URL_FORM = /^(imaps?):\/\/(?:\[([^\]]+)\]|([^:/@]+))(?::(\d{1,5}))?\/?$/i;

function parseUrl(value: string): (Endpoint & { implicitTls: boolean }) | undefined {
  const [, scheme = "", literal, name = "", digits] = URL_FORM.exec(value) ?? [];
  const host = literal !== undefined && isIP(literal) ? literal : canonicalDomain(literal ?? name);
  const implicitTls = scheme.toLowerCase() === "imaps";
  const port = Number(digits ?? (implicitTls ? 993 : 143));
  return host && port > 0 && port <= 65_535 ? { host, port, implicitTls } : undefined;
}

/** The URL may contain a password, so no error shows it. */
const url = secret.transform((written, context) => {
  const parsed = parseUrl(written.trim());
  if (parsed) return parsed;
  context.addIssue(
    written.includes("@")
      ? "must hold no login: set user and password as separate settings"
      : "must be imaps://HOST, or imap://HOST for STARTTLS, with :PORT where that is not the usual one",
  );
  return z.NEVER;
});

const fields = section({
  url,
  folder: text.refine((name) => /^\P{Cc}+$/u.test(name), "must name a folder").default("INBOX"),
  user: secret,
  password: secret.optional(),
  oauth: oauthSchema.optional(),
  ca: path.optional(),
});

export const imapSchema = fields.transform((given, context): ImapSettings => {
  const { folder, user, password, oauth, ca } = given;
  const { host, port, implicitTls } = given.url;
  const tls = implicitTls ? "implicit" : isThisMachine(host) && !ca ? "none" : "starttls";
  if (oauth && !password) return { host, port, tls, ca, folder, login: { user, oauth } };
  if (password && !oauth) return { host, port, tls, ca, folder, login: { user, password } };
  context.addIssue(oauth ? "must have password or oauth, not both" : "needs password or oauth");
  return z.NEVER;
});
