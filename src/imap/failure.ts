import { printable } from "../base/log/printable.js";
import { errorCode } from "../base/problem.js";
import { networkCause } from "../net/dial.js";

/** Why a mailbox cannot be read. The message is a sentence or two, and holds no secret. */
export class ImapFailure extends Error {
  override name = "ImapFailure";
  /** `refused` needs the operator to fix something. `unavailable` may clear up by itself. */
  readonly kind: "refused" | "unavailable";

  constructor(kind: ImapFailure["kind"], message: string) {
    super(message);
    this.kind = kind;
  }
}

/** What imapflow adds to its errors. */
export interface LibraryError extends Error {
  readonly authenticationFailed?: boolean;
  readonly mailboxMissing?: boolean;
  readonly tlsFailed?: boolean;
  readonly responseText?: string;
  readonly serverResponseCode?: string;
}

export function libraryError(thrown: unknown): LibraryError {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}

const LONGEST_CAUSE = 300;

/** The cause of an error: the server's own words if it gave any, or else the system's. */
export function imapCause(error: LibraryError, secrets: readonly string[] = []): string {
  // OpenSSL's message is a line of source positions, and its code says the same in words.
  const ssl = /^ERR_SSL_(.*)/.exec(errorCode(error) ?? "")?.[1];
  let said = error.responseText ?? ssl?.toLowerCase().replaceAll("_", " ") ?? networkCause(error);
  for (const secret of secrets) said = said.replaceAll(secret, "…");
  // Hide base64, because a server may quote the command that it refused, and SASL sends the secret
  // that way.
  if (secrets.length > 0) said = said.replace(/\b(?:A[E-H]|dXNlcj|bixhP)[\w+/=]{12,}/g, "…");
  return printable(said.slice(0, LONGEST_CAUSE)).replace(/[.\s]+$/, "");
}
