// The checks that tell a real number from a look-alike. Each takes the value as it was written.
import { createHash } from "node:crypto";
import { keccak_256 } from "@noble/hashes/sha3.js";

export function digitsOf(value: string): string {
  return value.replace(/\D/g, "");
}

/** ISO/IEC 7812-1, annex B. It takes digits alone. */
export function passesLuhn(digits: string): boolean {
  let sum = 0;
  for (let place = 0; place < digits.length; place++) {
    const digit = digits.charCodeAt(digits.length - 1 - place) - 48;
    sum += place % 2 === 0 ? digit : digit * 2 - (digit > 4 ? 9 : 0);
  }
  return sum % 10 === 0;
}

/** The sum of each digit times its weight. The weights repeat. */
function weighted(digits: string, weights: readonly number[]): number {
  let sum = 0;
  for (let place = 0; place < digits.length; place++) {
    sum += Number(digits[place]) * (weights[place % weights.length] ?? 0);
  }
  return sum;
}

export function isEan13(digits: string): boolean {
  return digits.length === 13 && weighted(digits, [1, 3]) % 10 === 0;
}

export function isRoutingNumber(digits: string): boolean {
  return /[1-9]/.test(digits) && weighted(digits, [3, 7, 1]) % 10 === 0;
}

export function isMyNumber(value: string): boolean {
  const digits = digitsOf(value);
  const rest = weighted(digits.slice(0, 11), [6, 5, 4, 3, 2, 7]) % 11;
  return Number(digits[11]) === (rest <= 1 ? 0 : 11 - rest);
}

/** ISO 13616: with its first four characters moved to the end, it is 1 modulo 97. */
export function isIban(value: string): boolean {
  const compact = value.replaceAll(" ", "");
  const moved = compact.slice(4) + compact.slice(0, 4);
  const number = moved.replace(/[A-Z]/g, (letter) => String(Number.parseInt(letter, 36)));
  return compact.length >= 15 && BigInt(number) % 97n === 1n;
}

/** The ninth character of a North American VIN checks the others. */
export function isVin(value: string): boolean {
  const worth = (letter: string): string =>
    "12345678-12345-7-923456789".charAt(letter.charCodeAt(0) - 65);
  const weights = [8, 7, 6, 5, 4, 3, 2, 10, 0, 9, 8, 7, 6, 5, 4, 3, 2];
  return "0123456789X"[weighted(value.replace(/[A-Z]/g, worth), weights) % 11] === value[8];
}

const BASE58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz";

/** Base58Check: the last four of 25 bytes start the double SHA-256 of the others. */
export function isBase58Address(value: string): boolean {
  let number = 0n;
  for (const character of value) number = number * 58n + BigInt(BASE58.indexOf(character));
  const bytes = Buffer.from(number.toString(16).padStart(50, "0"), "hex");
  const once = createHash("sha256").update(bytes.subarray(0, 21)).digest();
  return createHash("sha256").update(once).digest().subarray(0, 4).equals(bytes.subarray(21));
}

const BECH32 = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";
const BECH32_GENERATOR = [0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3];

/** BIP 173 and BIP 350, for addresses that start with `bc1`. */
export function isBech32Address(value: string): boolean {
  const data = Array.from(value.toLowerCase().slice(3), (character) => BECH32.indexOf(character));
  let check = 1;
  for (const word of [3, 3, 0, 2, 3, ...data]) {
    const top = check >> 25;
    check = ((check & 0x1ffffff) << 5) ^ word;
    for (const [bit, term] of BECH32_GENERATOR.entries()) if ((top >> bit) & 1) check ^= term;
  }
  return check === 1 || check === 0x2bc830a3;
}

/**
 * EIP-55: the pattern of capitals encodes a hash. An address in one letter case has no checksum.
 */
export function isEthereumAddress(value: string): boolean {
  const hex = value.slice(2);
  const lower = hex.toLowerCase();
  if (hex === lower || hex === hex.toUpperCase()) return true;
  const hash = Buffer.from(keccak_256(Buffer.from(lower))).toString("hex");
  const cased = (letter: string, place: number): string =>
    hash.charAt(place) >= "8" ? letter.toUpperCase() : letter;
  return hex === lower.replace(/[a-f]/g, cased);
}

/** RFC 7515 §4.1.1: the first segment is a JSON object that names an algorithm. */
export function isJwt(value: string): boolean {
  const header = Buffer.from(value.slice(0, value.indexOf(".")), "base64url").toString();
  return /"alg"\s*:/.test(header) && header.trimEnd().endsWith("}");
}
