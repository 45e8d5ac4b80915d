// Converts Socket, UMask and UserID: where the milter listens, and who may connect to it.
import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { formatMilterAddress, parseMilterAddress } from "../config/milter.js";
import { isThisMachine } from "../config/oauth.js";
import type { Conf, Entry } from "./conf.js";
import { problemAt, type Findings } from "./finding.js";

/** The settings in the form in which they are written to the settings file. */
export interface SocketOptions {
  readonly address: string;
  readonly allow?: readonly string[];
  readonly socketMode?: string;
  readonly socketGroup?: string;
}

const USUAL_ADDRESS = "127.0.0.1:8891";

export function readSocket(conf: Conf, findings: Findings): SocketOptions {
  const setting = conf.get("Socket");
  if (!setting) {
    findings.differs(
      { file: conf.file, line: 1 },
      `There is no Socket here, so OpenDKIM had it from its command line. Sealpost will listen on ${USUAL_ADDRESS}. Set milter.address to the one that your MTA calls.`,
    );
    return { address: USUAL_ADDRESS };
  }
  const path = /^(?:(?:unix|local):|(?=\/))(.+)$/i.exec(setting.value)?.[1];
  if (path !== undefined) return unixSocket(conf, setting, path, findings);

  const parsed = parseMilterAddress(setting.value);
  if (!parsed || "path" in parsed) {
    throw problemAt(setting, "Socket must be inet:PORT@HOST, inet6:PORT@HOST or local:PATH.");
  }
  const address = formatMilterAddress(parsed);
  if (isThisMachine(parsed.host)) return { address };
  findings.differs(
    setting,
    `OpenDKIM served anyone who could reach ${address}. Sealpost serves only this machine, until you add your other mail servers to milter.allow.`,
  );
  // A program that connects to one of this machine's addresses comes from that address.
  const own = isIP(parsed.host) && !/^(0\.0\.0\.0|::)$/.test(parsed.host) ? [parsed.host] : [];
  return { address, allow: ["127.0.0.1", "::1", ...own] };
}

/** A trial runs while OpenDKIM does, so the two cannot share an address. */
export function refuseSameSocket(conf: Conf, trialAddress: string): void {
  const setting = conf.get("Socket");
  const [theirs, ours] = [setting?.value ?? "", trialAddress].map((it) => {
    const address = parseMilterAddress(it);
    return address && ("path" in address ? address.path : address.port);
  });
  if (!setting || theirs !== ours) return;
  throw problemAt(
    setting,
    `OpenDKIM listens at ${trialAddress}. Give --trial another address, such as 127.0.0.1:8899.`,
  );
}

function unixSocket(conf: Conf, setting: Entry, path: string, findings: Findings): SocketOptions {
  const base = conf.get("BaseDirectory")?.value;
  const inJail = path.startsWith("/") ? path : base && `${base.replace(/\/$/, "")}/${path}`;
  if (!inJail) throw problemAt(setting, "Socket is a relative path. Give it in full, from /.");
  const full = (conf.get("ChangeRootDirectory")?.value.replace(/\/$/, "") ?? "") + inJail;
  const socketGroup = groupOf(conf, findings);
  const membership = socketGroup ? `, and must be in the group ${socketGroup}` : "";
  findings.note(
    setting,
    `Sealpost's user must be able to write to the folder of ${full}${membership}. Under systemd, add that folder to the unit's ReadWritePaths.`,
  );
  return { address: `unix:${full}`, socketMode: modeOf(conf.get("UMask")), socketGroup };
}

function modeOf(setting: Entry | undefined): string | undefined {
  if (!setting) return undefined;
  // OpenDKIM reads a number as C does, so it is octal only if it starts with 0.
  const { value } = setting;
  const mask = /^0\d+$/.test(value) ? Number(`0o${value}`) : Number(value || NaN);
  if (!Number.isInteger(mask) || mask < 0 || mask > 0o777) {
    throw problemAt(setting, "UMask must be a mask in octal, such as 007.");
  }
  return (0o666 & ~mask).toString(8).padStart(3, "0");
}

/** UserID is `user:group`, or a user alone, which stands for that user's primary group. */
function groupOf(conf: Conf, findings: Findings): string | undefined {
  const setting = conf.get("UserID");
  if (!setting) return undefined;
  if (!/^\w[\w.$-]{0,63}(:\w[\w.$-]{0,63})?$/.test(setting.value)) {
    throw problemAt(setting, "UserID must be a user, or user:group, such as opendkim:postfix.");
  }
  const [user = "", group] = setting.value.split(":");
  if (group) return group;
  const gid = accountRow(conf, "/etc/passwd", user)?.[3];
  if (gid !== undefined) return accountRow(conf, "/etc/group", gid)?.[0] ?? gid;
  findings.note(
    setting,
    `The user ${user} is not known here, so milter.socketGroup assumes a group of the same name.`,
  );
  return user;
}

/** Finds a user or a group by its name or its number. */
function accountRow(conf: Conf, file: string, key: string): string[] | undefined {
  try {
    const rows = readFileSync(conf.locate(file), "utf8").split("\n");
    return rows.map((row) => row.split(":")).find(([name, , id]) => name === key || id === key);
  } catch {
    return undefined;
  }
}
