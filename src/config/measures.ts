// Parses numbers with units. This file imports no schema, because zod is slow to load.
import { DAY, HOUR, MINUTE, SECOND } from "../base/clock.js";

const TIMES = { ms: 1, s: SECOND, m: MINUTE, h: HOUR, d: DAY, w: 7 * DAY };
const SIZES = { "": 1, b: 1, kb: 1e3, mb: 1e6, gb: 1e9, kib: 2 ** 10, mib: 2 ** 20, gib: 2 ** 30 };

/** Milliseconds, from a number with a unit: `30s`, `5m`, `4h`, `5d`. */
export function parseDuration(value: string): number | undefined {
  return measure(value, TIMES);
}

/** Bytes, from a number that may have a unit: `512KiB`, `35MB`. */
export function parseSize(value: string): number | undefined {
  return measure(value, SIZES);
}

function measure(value: string, units: Readonly<Record<string, number>>): number | undefined {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(value.toLowerCase()) ?? [];
  if (amount === undefined || !Object.hasOwn(units, unit)) return undefined;
  return Math.round(Number(amount) * (units[unit] ?? 0));
}
