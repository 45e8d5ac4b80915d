import { printable } from "./printable.js";

interface Entry extends Record<string, unknown> {
  readonly time: string;
  readonly level: string;
  readonly msg: string;
}

const DIM = 2;
const LEVEL_COLOURS: Readonly<Record<string, number>> = { info: 32, warn: 33, error: 31 };

/** A JSON log line as a person reads it: `14:02:11 info  accepted queueId=… from=…`. */
export function readableLine(json: string, colour: boolean): string {
  const { time, level, msg, ...fields } = JSON.parse(json) as Entry;
  const paint = (code: number, text: string): string =>
    colour ? `\x1b[${code}m${text}\x1b[0m` : text;
  const words = [
    paint(DIM, localTime(new Date(time))),
    paint(LEVEL_COLOURS[level] ?? DIM, level.padEnd(5)),
    printable(msg),
    ...Object.entries(fields).map(
      ([name, value]) => paint(DIM, `${name}=`) + printable(show(value)),
    ),
  ];
  return `${words.join(" ")}\n`;
}

function localTime(date: Date): string {
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, 19).replace("T", " ");
}

/** Formats a value, in quotes if it could otherwise be mistaken for another field. */
function show(value: unknown): string {
  if (Array.isArray(value) && value.length > 0) return value.map(show).join(",");
  return typeof value === "string" && /^[^\s"=,]+$/.test(value) ? value : JSON.stringify(value);
}
