// What `sealpost check` sends, how it reaches the relay, and where it looks for the result.
import { z } from "zod";
import { imapSchema } from "./imap.js";
import { upstreamSchema, type RelayUpstream } from "./upstream.js";
import { duration, endpoint, flag, mailAddress, path, section } from "./values.js";

/** The relay that `check` submits to. It takes the same settings as an upstream. */
export const relaySchema = upstreamSchema.transform(([first, ...more], context): RelayUpstream => {
  if (first?.kind !== "relay" || more.length > 0) {
    context.addIssue("must be one relay, such as smtp://127.0.0.1:2525");
  } else if (first.login && "oauth" in first.login) {
    context.addIssue("takes a password, and no oauth");
  } else {
    return first;
  }
  return z.NEVER;
});

export const checkSchema = section({
  to: mailAddress.optional(),
  from: mailAddress.optional(),
  timeout: duration.prefault("2m"),
  /** By default, the relay's own listener, with no login. */
  relay: relaySchema.optional(),
  imap: imapSchema.optional(),
  /** The folder in which `sealpost mailbox --save` stores what it receives. */
  saved: path.optional(),
  /** The address on which `check` runs a test mailbox of its own. */
  listen: endpoint.optional(),
  /** Whether to accept the receiver's DKIM pass if its stored copy no longer verifies. */
  trustReceiver: flag.default(false),
})
  .refine(
    ({ imap, saved, listen }) => [imap, saved, listen].filter(Boolean).length < 2,
    "must have only one of imap, saved and listen",
  )
  .prefault({});

export type CheckSettings = z.output<typeof checkSchema>;
