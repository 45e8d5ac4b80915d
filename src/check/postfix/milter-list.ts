// Reads a list such as smtpd_milters, and finds our milter in it.
import { posix } from "node:path";
import { parseMilterAddress, type MilterAddress } from "../../config/milter.js";
import { formatEndpoint } from "../../config/values.js";
import {
  parseAssignment,
  splitList,
  withoutBraces,
  type Parameter,
  type Service,
} from "./settings.js";

export interface ListedMilter {
  readonly address: string;
  /** What `{ address, name=value }` sets for this milter alone, such as `default_action`. */
  readonly options: ReadonlyMap<string, string>;
}

export function miltersIn({ value }: Parameter): ListedMilter[] {
  return splitList(value).map((item) => {
    const [address = "", ...rest] = splitList(withoutBraces(item).replace(/ ?= ?/g, "="));
    const options = rest.flatMap((it) => parseAssignment(withoutBraces(it)) ?? []);
    return { address, options: new Map(options.map((it) => [it.name, it.value])) };
  });
}

/** Whether a service that calls this address would reach our milter. */
export function reaches(listed: string, ours: MilterAddress, service: Service): boolean {
  const path = /^(?:unix|local):(.+)$/.exec(listed)?.[1];
  if ("path" in ours) {
    if (path === undefined) return false;
    // A service works in the queue folder. In a chroot, that folder is also its root.
    const isInQueue = service.isChrooted || !path.startsWith("/");
    const root = isInQueue ? service.get("queue_directory").value : "/";
    return withoutVarRun(posix.join(root, path)) === withoutVarRun(ours.path);
  }
  // Postfix writes inet:HOST:PORT, and does not take OpenDKIM's inet:PORT@HOST.
  const theirs = /^inet:[^@]+:\d+$/.test(listed) ? parseMilterAddress(listed) : undefined;
  if (!theirs || "path" in theirs || theirs.port !== ours.port) return false;
  if (ours.host === "::1" && listed.startsWith("inet:localhost:")) return true;
  return theirs.host === ours.host || isEveryAddress(ours.host);
}

/** Our address as this service must write it. Undefined if its chroot hides the socket. */
export function addressFor(ours: MilterAddress, service: Service): string | undefined {
  if (!("path" in ours)) {
    const host = isEveryAddress(ours.host) ? "127.0.0.1" : ours.host;
    return `inet:${formatEndpoint({ host, port: ours.port })}`;
  }
  const relative = posix.relative(service.get("queue_directory").value, ours.path);
  if (!relative.startsWith("../")) return `unix:${relative}`;
  return service.isChrooted ? undefined : `unix:${ours.path}`;
}

const isEveryAddress = (host: string): boolean => host === "0.0.0.0" || host === "::";

/** /var/run is a link to /run. */
const withoutVarRun = (path: string): string => path.replace(/^\/var\/run\//, "/run/");
