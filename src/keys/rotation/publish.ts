// Hands a record to nsupdate or to the operator's program. No shell is involved, and both the
// record and a TSIG secret go by standard input, where no other user can see them.
import { spawn } from "node:child_process";
import { MINUTE } from "../../base/clock.js";
import { printable } from "../../base/log/printable.js";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import type { Publisher, RotationSettings } from "../../config/rotation.js";
import { formatRecords, TTL_SECONDS, type TxtRecord } from "../../dns/record-formats.js";
import { isWithin } from "../../message/domain.js";

export interface Change {
  readonly action: "publish" | "revoke";
  readonly domain: string;
  readonly selector: string;
  readonly record: TxtRecord;
  /** As DNS has it, where that could be found. */
  readonly zone: string | undefined;
}

const TIMEOUT = MINUTE;
const MOST_OUTPUT = 2000;

/** The publisher for a record's zone. Undefined if the operator publishes the record by hand. */
export function publisherFor({ publish }: RotationSettings, name: string): Publisher | undefined {
  return publish.find(({ zones }) => zones?.some((zone) => isWithin(name, zone)) ?? true);
}

/** Replaces the TXT records at a name. It is safe to repeat, as happens after a crash. */
export async function publish(
  { nsupdate, command }: Publisher,
  { record, ...change }: Change,
  signal?: AbortSignal,
): Promise<void> {
  if (command) {
    const { name, type, value } = record;
    const input = JSON.stringify({ ...change, name, type, value, ttl: TTL_SECONDS });
    return run({ ...command, input: `${input}\n`, signal });
  }
  if (!nsupdate) return undefined;
  const { server, key, keyFile } = nsupdate;
  const script = [
    `server ${server.host} ${server.port}`,
    ...(key ? [`key ${key.algorithm}:${key.name} ${key.secret}`] : []),
    formatRecords([record], "nsupdate"),
  ];
  const args = ["-v", ...(keyFile === undefined ? [] : ["-k", keyFile])];
  const input = `${script.join("\n")}\n`;
  // nsupdate quotes the word at which a key file stops making sense, and that may be the secret.
  const hide = (output: string): string =>
    (key ? output.replaceAll(key.secret, "…") : output).replace(/near '.*/g, "near …");
  return run({ program: "nsupdate", args, input, hide, signal });
}

interface Run {
  readonly program: string;
  readonly args: readonly string[];
  readonly input: string;
  readonly hide?: (output: string) => string;
  readonly signal: AbortSignal | undefined;
}

function run({ program, args, input, hide = String, signal }: Run): Promise<void> {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, {
      stdio: ["pipe", "ignore", "pipe"],
      killSignal: "SIGKILL",
      signal,
    });
    let output = "";
    const finish = (failure?: string): void => {
      clearTimeout(timer);
      // A child of the program may still hold the pipe open.
      child.stderr.destroy();
      const said = printable(hide(output).replace(/\s+/g, " ").trim().slice(0, 300));
      if (failure === undefined) resolve();
      else reject(new Problem(`${program} ${failure}${said && `: ${said}`}`.replace(/\.?$/, ".")));
    };
    const timer = setTimeout(() => {
      child.kill("SIGKILL");
      finish("did not finish within a minute");
    }, TIMEOUT);
    child.stderr.on("data", (chunk) => (output = (output + chunk).slice(0, MOST_OUTPUT)));
    child.on("error", (error) => {
      const absent = errorCode(error) === "ENOENT" && program === "nsupdate";
      finish(
        absent
          ? "is not installed. It comes with BIND's tools"
          : `cannot be run: ${causeOf(error)}`,
      );
    });
    child.on("close", (status, killer) =>
      finish(status === 0 ? undefined : `failed (${killer ?? `exit ${status}`})`),
    );
    // A program may exit without reading its input.
    child.stdin.on("error", () => {}).end(input);
  });
}
