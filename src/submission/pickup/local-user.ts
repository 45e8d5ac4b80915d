// Finds who a drop file's owner is, and what the settings let that user send.
import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { promisify } from "node:util";
import { SECOND } from "../../base/clock.js";
import { errorCode } from "../../base/problem.js";
import type { Settings } from "../../config/schema.js";
import { SENDMAIL_LISTENER } from "../../config/sendmail.js";
import { rightsOf } from "../../directory/rights.js";
import type { Submitter } from "../../signing/submitter.js";
import { addressFault } from "../../smtp/server/path.js";

export interface LocalUser {
  readonly submitter: Submitter;
  /** Whether `sendmail.users` lets this user send at all. */
  readonly maySend: boolean;
  /** The user's own address, which is the envelope sender unless the caller gives another. */
  readonly address: string;
}

/** The exit status of getent for a user that does not exist. */
const NO_SUCH_USER = 2;

/** The login name, or undefined if the user has none. Rejects if that cannot be told just now. */
export async function loginName(uid: number): Promise<string | undefined> {
  const findIn = (passwd: string): string | undefined =>
    new RegExp(`^([^:\\n]+):[^:\\n]*:${uid}:`, "m").exec(passwd)?.[1];
  const local = findIn(await readFile("/etc/passwd", "utf8").catch(() => ""));
  if (local !== undefined) return local;
  try {
    // getent also knows the users of a directory such as LDAP.
    const options = { timeout: 5 * SECOND };
    return findIn((await promisify(execFile)("getent", ["passwd", `${uid}`], options)).stdout);
  } catch (error) {
    const isUnknown = error instanceof Error && "code" in error && error.code === NO_SUCH_USER;
    if (isUnknown || errorCode(error) === "ENOENT") return undefined;
    throw error;
  }
}

export function localUser(uid: number, login: string | undefined, settings: Settings): LocalUser {
  const users = settings.sendmail?.users;
  const name = login ?? `${uid}`;
  const listedAs = [`${uid}`, name].find((it) => users?.has(it));
  const entry = users ? users.get(listedAs ?? "*") : {};
  const user = listedAs ?? name;
  const rights = rightsOf(`local user ${user}`, entry ?? {}, settings.limits.recipientsPerHour);

  const sole = [[...settings.domains.keys()], rights.domains].find((it) => it?.length === 1);
  const domain = settings.defaultDomain ?? sole?.[0] ?? settings.hostname;
  // A name from a Windows domain, such as `CORP\ann`, is not a local part.
  const local = addressFault(`${name}@${domain}`) === undefined ? name : uid;
  const client = { address: "localhost", helo: "localhost", protocol: "local" };
  return {
    submitter: { ...client, listener: SENDMAIL_LISTENER, user, ...rights },
    maySend: entry !== undefined,
    address: `${local}@${domain}`,
  };
}
