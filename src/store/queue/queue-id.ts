// A queue id is 18 characters of Crockford's base 32: 9 for the millisecond, and 9 for a counter
// that starts at random in each millisecond. So ids sort by time, can be read out over the phone,
// and two relays clash only if they draw the same 44 bits in the same millisecond.
import { randomInt } from "node:crypto";

const DIGITS = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
const HALF = 9;

let lastTime = -1;
let counter = 0;

function encode(value: number): string {
  let text = "";
  for (let left = value; text.length < HALF; left = Math.floor(left / 32)) {
    text = DIGITS.charAt(left % 32) + text;
  }
  return text;
}

function decode(text: string): number {
  return Array.from(text).reduce((value, digit) => value * 32 + DIGITS.indexOf(digit), 0);
}

export function newQueueId(now: number): string {
  const time = Math.floor(now);
  counter = time === lastTime ? counter + 1 : randomInt(2 ** 44);
  lastTime = time;
  return joinQueueId(time, counter);
}

export function joinQueueId(time: number, count: number): string {
  return encode(time) + encode(count);
}

export function splitQueueId(id: string): { time: number; counter: number } {
  return { time: decode(id.slice(0, HALF)), counter: decode(id.slice(HALF)) };
}

/** Reads a queue id in any letter case. Returns undefined if the text is not one. */
export function parseQueueId(text: string): string | undefined {
  return /^[\dA-HJKMNP-TV-Z]{18}$/i.test(text) ? text.toUpperCase() : undefined;
}

/** An id that sorts after every id made in the same millisecond as this one. */
export const lastIdOfSameTime = (id: string): string => id.slice(0, HALF) + "Z".repeat(HALF);
