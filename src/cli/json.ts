// Prints the output of --json. Control characters are escaped, since the output may quote mail or
// DNS and is often read on a terminal.
import { printableJson } from "../base/log/printable.js";
import { isoTimes } from "../store/queue/queue-admin.js";
import { print } from "./output.js";

export function printJson(value: unknown): void {
  print(printableJson(JSON.stringify(value, undefined, 2)));
}

/** Prints JSON with each field named `at` or `…At` as an ISO 8601 time. */
export function printDatedJson(value: unknown): void {
  print(printableJson(JSON.stringify(value, isoTimes, 2)));
}

/** Formats a value as one line of JSON, with times as `printDatedJson` writes them. */
export function jsonLine(value: unknown): string {
  return printableJson(JSON.stringify(value, isoTimes));
}
