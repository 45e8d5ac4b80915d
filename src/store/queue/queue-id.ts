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

export function newQueueId(now: number): string {
  const time = Math.floor(now);
  counter = time === lastTime ? counter + 1 : randomInt(2 ** 44);
  lastTime = time;
  return encode(time) + encode(counter);
}

/** Reads a queue id in any letter case. Returns undefined if the text is not one. */
export function parseQueueId(text: string): string | undefined {
  return /^[\dA-HJKMNP-TV-Z]{18}$/i.test(text) ? text.toUpperCase() : undefined;
}
