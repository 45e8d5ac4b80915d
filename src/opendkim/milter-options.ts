// Converts the settings that make OpenDKIM a milter to our `milter` section.
import { hostname } from "node:os";
import type { MilterAction } from "../config/milter.js";
import type { Conf, Entry } from "./conf.js";
import { readDataSet } from "./data-set.js";
import { problemAt, type Findings } from "./finding.js";
import { readHostList } from "./host-list.js";
import { readSocket, refuseSameSocket, type SocketOptions } from "./milter-socket.js";

/** The settings in the form in which they are written to the settings file. */
export interface MilterOptions extends SocketOptions {
  readonly trial?: "true";
  readonly mode: readonly ("sign" | "verify")[];
  readonly internal?: readonly string[];
  readonly peers?: readonly string[];
  readonly daemons?: readonly string[];
  readonly macros?: ReadonlyMap<string, readonly string[]>;
  readonly authservId?: string;
}

const ACTIONS: readonly MilterAction[] = ["accept", "discard", "quarantine", "reject", "tempfail"];

/** OpenDKIM's name for each event while verifying, and ours. The defaults are the same. */
const EVENTS = {
  "On-BadSignature": "onBadSignature",
  "On-NoSignature": "onNoSignature",
  "On-KeyNotFound": "onKeyNotFound",
  "On-DNSError": "onDnsError",
  "On-Security": "onSecurity",
  "On-InternalError": "onInternalError",
};

/** With `trialAddress`, the milter is set up for a trial there, since OpenDKIM keeps its socket. */
export function readMilterOptions(
  conf: Conf,
  findings: Findings,
  trialAddress?: string,
): MilterOptions {
  if (trialAddress) refuseSameSocket(conf, trialAddress);
  return {
    ...(trialAddress ? { address: trialAddress, trial: "true" } : readSocket(conf, findings)),
    mode: modeOf(conf.get("Mode")),
    internal: readHostList(conf, "InternalHosts", findings),
    peers: readHostList(conf, "PeerList", findings),
    daemons: entriesOf(conf, "MTA", findings)?.map(({ name }) => name),
    macros: macrosOf(conf, findings),
    authservId: authservIdOf(conf.get("AuthservID")),
    ...actionsOf(conf, findings),
  };
}

function modeOf(setting: Entry | undefined): MilterOptions["mode"] {
  if (!setting) return ["sign", "verify"];
  if (!/^[sv]+$/i.test(setting.value)) throw problemAt(setting, "Mode must be s, v or sv.");
  const letters = setting.value.toLowerCase();
  return (["sign", "verify"] as const).filter((mode) => letters.includes(mode.charAt(0)));
}

function entriesOf(conf: Conf, name: string, findings: Findings): readonly Entry[] | undefined {
  const setting = conf.get(name);
  return setting && readDataSet(conf, setting, findings).entries;
}

function macrosOf(conf: Conf, findings: Findings): MilterOptions["macros"] {
  const macros = new Map<string, string[]>();
  for (const entry of entriesOf(conf, "MacroList", findings) ?? []) {
    // A list has `name=value`, which is already split. Files are written in both ways.
    const [, name, joined] = /^\{?(\w{1,64})\}?(?:=(.*))?$/.exec(entry.name) ?? [];
    const written = [joined, entry.value].filter(Boolean).join(" ");
    const values = written.split("|").filter(Boolean);
    if (name === undefined || values.includes("*")) {
      const cause = name ? "Sealpost would read its * as any value" : "it is not a macro's name";
      findings.differs(entry, `${entry.name} is left out of milter.macros: ${cause}.`);
      continue;
    }
    macros.set(name, [...(macros.get(name) ?? []), ...(values.length > 0 ? values : ["*"])]);
  }
  return macros.size > 0 ? macros : undefined;
}

function authservIdOf(setting: Entry | undefined): string | undefined {
  if (!setting) return undefined;
  if (setting.value === "HOSTNAME") return hostname();
  if (/^[\w.-]{1,253}$/.test(setting.value)) return setting.value;
  throw problemAt(setting, "AuthservID must be a host name, such as mail.example.com.");
}

function actionsOf(conf: Conf, findings: Findings): Record<string, MilterAction | undefined> {
  const onSigning = conf.get("On-SignatureError");
  if (onSigning && !["accept", "tempfail"].includes(actionOf(onSigning))) {
    findings.differs(
      onSigning,
      "If a key cannot sign, Sealpost has the client try again later, so that the mail is not lost. You need not do anything.",
    );
  }
  const actions = Object.entries(EVENTS).map(([theirs, ours]) => {
    const setting = conf.get(theirs) ?? conf.get("On-Default");
    return [ours, setting && actionOf(setting)] as const;
  });
  return Object.fromEntries(actions);
}

function actionOf(setting: Entry): MilterAction {
  const written = setting.value.toLowerCase();
  const action = ACTIONS.find((it) => it === written || it.charAt(0) === written);
  if (action) return action;
  throw problemAt(setting, `${setting.name} must be one of ${ACTIONS.join(", ")}.`);
}
