import { isDeepStrictEqual } from "node:util";
import { DEFAULT_SOCKET_MODE } from "./milter.js";
import type { Settings } from "./schema.js";

/** The settings that are read once, at start-up. */
const READ_ONCE: Readonly<Record<string, (settings: Settings) => unknown>> = {
  "queue.url": ({ queue }) => queue.url,
  "dns.servers": ({ dns }) => dns.servers,
  "admin.address": ({ admin }) => admin?.address,
  "admin.api": ({ admin }) => admin?.api && [admin.api.address, admin.api.tls !== undefined],
  "admin.tls": ({ admin }) => admin?.tls !== undefined,
  directory: ({ directory }) => directory !== undefined,
  "milter.address": ({ milter }) => milter?.address,
  "milter.socketMode": ({ milter }) => milter?.socketMode ?? DEFAULT_SOCKET_MODE,
  "milter.socketGroup": ({ milter }) => milter?.socketGroup,
  data: ({ data }) => data,
  log: ({ log }) => log,
};

/** The names of the settings whose change a reload cannot apply. */
export function needingRestart(running: Settings, wanted: Settings): string[] {
  const differs = (name: string): boolean =>
    !isDeepStrictEqual(READ_ONCE[name]?.(running), READ_ONCE[name]?.(wanted));
  return Object.keys(READ_ONCE).filter(differs);
}
