// The folder where `sealpost sendmail` leaves mail, and which of the machine's users may send.
import { z } from "zod";
import { refuseEmptyLists, rights } from "./access.js";
import { path, scalar, section, table } from "./values.js";

/** The name by which a stream's `match.listener` knows mail from the drop folder. */
export const SENDMAIL_LISTENER = "sendmail";

const account = scalar("a login name, a numeric user id, or * for everyone else", (value) =>
  /^[^\s\p{C}:,]{1,255}$/u.test(value) ? value : undefined,
);

const accounts = table(account, section(rights).superRefine(refuseEmptyLists));

type Name = string | number;

/** A map from each user to its limits. Users who need no limits can be written as a list. */
const users = z.preprocess(
  (given: Name | readonly Name[] | z.input<typeof accounts>) =>
    typeof given === "object" && !Array.isArray(given)
      ? given
      : Object.fromEntries([given].flat().map((name) => [isName(name) ? name : "", {}])),
  accounts,
);

function isName(value: unknown): value is Name {
  return typeof value === "string" || typeof value === "number";
}

export const sendmailSchema = section({
  drop: path.prefault("/var/spool/sealpost"),
  users: users.optional(),
}).refine(
  // An empty list is refused, so that commenting out its last entry does not let everyone send.
  (sendmail) => !("users" in sendmail) || Boolean(sendmail.users?.size),
  { path: ["users"], error: "is empty. Name a user, or leave it out to allow every user" },
);

export type SendmailSettings = z.output<typeof sendmailSchema>;
