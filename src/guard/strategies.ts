// What is written in the place of a finding.
import { createCipheriv, createHash, randomBytes } from "node:crypto";
import type { z } from "zod";
import { choice, flag, integer, scalar, section, text } from "../config/values.js";
import { digitsOf, passesLuhn } from "./checksums.js";
import { conditionSchema, type Facts } from "./condition.js";
import { shiftDate } from "./dates.js";

const character = scalar("one character", (value) => (/^.$/u.test(value) ? value : undefined));
const few = integer(0, 1000);
const shift = integer(-100_000, 100_000).prefault(0);

export const strategySchema = section({
  strategy: choice(
    "REDACT",
    "MASK",
    "LAST_4",
    "STATIC_REPLACE",
    "HASH_SHA256_REPLACE",
    "RANDOM_REPLACE",
    "CRYPTO_REPLACE",
    "SHIFT_DATE",
    "TRUNCATE",
    "ZERO_LEADING",
    "SAME",
  ).prefault("REDACT"),
  condition: conditionSchema.prefault(""),
  redactionFormat: text.prefault("{{{REDACTED-%t}}}"),
  staticReplacement: text.prefault(""),
  maskCharacter: character.prefault("*"),
  maskLength: scalar('"same" or a number up to 999', (value) =>
    /^\d{1,3}$/.test(value) ? Number(value) : /^same$/i.test(value) ? ("same" as const) : undefined,
  ).prefault("same"),
  unmaskedStart: few.prefault(0),
  unmaskedEnd: few.prefault(0),
  preserveSpacing: flag.prefault(false),
  truncateDigits: few.optional(),
  truncateLeaveCharacters: few.prefault(4),
  truncateDirection: choice("LEADING", "TRAILING").prefault("LEADING"),
  truncateCharacter: character.prefault("*"),
  shiftYears: integer(-500, 500).prefault(0),
  shiftMonths: integer(-6000, 6000).prefault(0),
  shiftDays: shift,
  salt: flag.prefault(false),
  // Phileas's editor writes these two into every strategy. They change nothing here.
  id: text.optional(),
  replacementScope: choice("DOCUMENT", "CONTEXT").optional(),
});

export type Strategy = z.output<typeof strategySchema>;

export const DEFAULT_STRATEGY = strategySchema.parse({});

export interface Keys {
  /** For CRYPTO_REPLACE. */
  readonly cipher?: Uint8Array;
  /**
   * A secret that lets RANDOM_REPLACE repeat its result for a value without revealing the value.
   */
  readonly seed: Uint8Array;
}

/** `type` is the filter's, and `facts.type` the classification of a custom pattern. */
export function replacementFor(strategy: Strategy, type: string, facts: Facts, keys: Keys): string {
  const { token } = facts;
  switch (strategy.strategy) {
    case "REDACT":
      return redact(strategy, type, facts);
    case "MASK":
      return mask(token, strategy);
    case "LAST_4":
      return token.length > 4
        ? Array.from(token).slice(-4).join("")
        : mask(token, DEFAULT_STRATEGY);
    case "STATIC_REPLACE":
      return strategy.staticReplacement;
    case "HASH_SHA256_REPLACE":
      return createHash("sha256")
        .update(token)
        .update(randomBytes(strategy.salt ? 16 : 0))
        .digest("hex");
    case "RANDOM_REPLACE":
      return invent(type, facts, keys.seed);
    case "CRYPTO_REPLACE":
      return keys.cipher ? encrypt(token, keys.cipher) : redact(strategy, type, facts);
    case "SHIFT_DATE":
      return shiftDate(token, strategy) ?? redact(strategy, type, facts);
    case "TRUNCATE":
      return truncate(type === "zip-code" ? token.slice(0, 5) : token, strategy);
    case "ZERO_LEADING":
      return `000${token.slice(3)}`;
    case "SAME":
      return token;
  }
}

/**
 * The strategy for a companion. A security code is too short to show in part or as a hash, so those
 * strategies mask all of it.
 */
export function companionStrategy(strategy: Strategy): Strategy {
  if (["REDACT", "STATIC_REPLACE", "SAME"].includes(strategy.strategy)) return strategy;
  return { ...DEFAULT_STRATEGY, strategy: "MASK", maskCharacter: strategy.maskCharacter };
}

function redact({ redactionFormat }: Strategy, type: string, facts: Facts): string {
  const values: Record<string, string> = { "%t": type, "%l": facts.type, "%v": facts.token };
  return redactionFormat.replace(/%[tlv]/g, (variable) => values[variable] ?? variable);
}

const SIGNIFICANT = /[\p{L}\p{N}]/gu;

/** Digits are tested first, for speed: a list of cards is the largest thing that gets masked. */
function isSignificant(written: string): boolean {
  return (
    (written >= "0" && written <= "9") || (written !== " " && written.search(SIGNIFICANT) === 0)
  );
}

function mask(token: string, strategy: Strategy): string {
  const { maskCharacter, maskLength, unmaskedStart, unmaskedEnd, preserveSpacing } = strategy;
  const partial = unmaskedStart + unmaskedEnd > 0 || preserveSpacing;
  const all = Array.from(token);
  const counted = partial ? all.filter(isSignificant) : all;
  // If the unmasked ends would cover the whole value, mask all of it.
  const short = unmaskedStart + unmaskedEnd >= counted.length;
  const from = short ? 0 : unmaskedStart;
  const to = counted.length - (short ? 0 : unmaskedEnd);
  if (preserveSpacing) {
    let place = -1;
    const hides = (one: string): boolean => isSignificant(one) && ++place >= from && place < to;
    return all.map((one) => (hides(one) ? maskCharacter : one)).join("");
  }
  const middle = maskCharacter.repeat(maskLength === "same" ? to - from : maskLength);
  return counted.slice(0, from).join("") + middle + counted.slice(to).join("");
}

function truncate(token: string, strategy: Strategy): string {
  const characters = Array.from(token);
  const asked = strategy.truncateDigits ?? strategy.truncateLeaveCharacters;
  const kept = asked < characters.length ? asked : 0;
  const [from, to] =
    strategy.truncateDirection === "LEADING" ? [kept, undefined] : [0, characters.length - kept];
  return characters.fill(strategy.truncateCharacter, from, to).join("");
}

/** AES-GCM, written as Phileas writes it: the nonce, the ciphertext and the tag, in base64. */
function encrypt(token: string, key: Uint8Array): string {
  const nonce = randomBytes(12);
  const cipher = createCipheriv(`aes-${key.length * 8}-gcm` as "aes-256-gcm", key, nonce);
  const sealed = [nonce, cipher.update(token), cipher.final(), cipher.getAuthTag()];
  return `{{${Buffer.concat(sealed).toString("base64")}}}`;
}

/** Invents a value of the same form, chosen as far as possible so that it belongs to nobody. */
function invent(type: string, { token, context }: Facts, seed: Uint8Array): string {
  const hash = createHash("shake256", { outputLength: token.length + 8 });
  const noise = hash
    .update(seed)
    .update(JSON.stringify([context, token]))
    .digest();
  const name = noise.toString("hex", 0, 5);
  if (type === "email-address") return `u${name}@example.com`;
  if (type === "url") return `https://example.com/${name}`;
  if (type === "ip-address") {
    return token.includes(":") ? `2001:db8::${name.slice(0, 4)}` : `192.0.2.${noise[0]}`;
  }
  const date =
    type === "date" &&
    shiftDate(token, {
      shiftYears: 0,
      shiftMonths: 0,
      shiftDays: -1 - (noise.readUInt16BE() % 3650),
    });
  if (date) return date;

  const letters = type === "mac-address" ? "abcdef" : "abcdefghijklmnopqrstuvwxyz";
  const invented = token.replace(SIGNIFICANT, (old, place: number) => {
    const alphabet = /\p{N}/u.test(old) ? "0123456789" : letters;
    const picked = alphabet.charAt((noise[place] ?? 0) % alphabet.length);
    return old === old.toLowerCase() ? picked : picked.toUpperCase();
  });
  if (type !== "credit-card" || !passesLuhn(digitsOf(invented))) return invented;
  return invented.replace(/\d$/, (digit) => String((Number(digit) + 1) % 10));
}
