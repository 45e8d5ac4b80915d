// The built-in types, by the key that a policy names them with. A pattern either has bounded
// quantifiers or can start only at the beginning of a run, so that time stays linear.
import { isIP } from "node:net";
import { findCards } from "./cards.js";
import * as check from "./checksums.js";
import { DATE_FORMS, isDate } from "./dates.js";
import { isInUrl, matchesOf, textBefore, type Finder, type Match } from "./match.js";

/** One way in which a type is written. */
interface Shape {
  /** If the pattern ends in a group named `value`, only that group is reported. */
  readonly pattern: RegExp;
  readonly valid?: (value: string) => boolean;
  /** Words that, shortly before the value, raise its confidence. */
  readonly near?: RegExp;
  /** Whether such a word applies only to the first number after it. */
  readonly adjacent?: true;
  /** The confidence without any of those words. If this is absent, one of the words is required. */
  readonly alone?: number;
  /** The confidence inside a URL, for a token that is often sent in a link on purpose. */
  readonly inUrl?: number;
}

interface Detector {
  readonly type: string;
  readonly find: Finder;
}

function detector(type: string, ...shapes: Shape[]): Detector {
  return { type, find: (text) => shapes.flatMap((shape) => findShape(shape, text)) };
}

function findShape({ pattern, valid, near, adjacent, alone, inUrl }: Shape, text: string): Match[] {
  const matches: Match[] = [];
  if (alone === undefined && !near?.test(text)) return matches;
  for (const { index, 0: whole, groups } of matchesOf(pattern, text)) {
    const value = groups?.["value"] ?? whole;
    const start = index + whole.length - value.length;
    const before = textBefore(text, start);
    const named = near?.test(adjacent ? before.replace(/^[^]*\d/, "") : before);
    const confidence = named ? (valid ? 1 : 0.9) : alone;
    if (confidence === undefined || valid?.(value) === false) continue;
    const linked = inUrl !== undefined && isInUrl(text, start);
    matches.push({ start, end: start + value.length, confidence: linked ? inUrl : confidence });
  }
  return matches;
}

/** Matches a number only where it is not part of a longer number or an identifier. */
function number({ source }: RegExp): RegExp {
  return new RegExp(String.raw`(?<![\w+]|\d[.,-])(?:${source})(?!\w|[.-]\d)`, "g");
}

const regions = new Intl.DisplayNames("en", { type: "region", fallback: "none" });
const hasDigit = (value: string): boolean => /\d/.test(value);
const digitCount =
  (least: number, most: number) =>
  (value: string): boolean => {
    const { length } = check.digitsOf(value);
    return length >= least && length <= most;
  };
/** Tells a generated token from words joined by underscores. */
const looksRandom = (value: string): boolean => /\d/.test(value) || /[a-z][A-Z]{2}/.test(value);

const PHONE = /phone|\btel\b|\bcall|mobile|\bcell|\bfax|電話|携帯/i;
const SSN = /\b(ssn|i?tin|ein)\b|social security|tax(payer)? id/i;
const TRACKING = /track|fedex|\bups\b|usps|shipment|parcel/i;
const PEM_LABEL = "[A-Z0-9 ]{0,20}PRIVATE KEY(?: BLOCK)?-----";

export const DETECTORS: Readonly<Record<string, Detector>> = {
  creditCard: { type: "credit-card", find: findCards },

  // Banking and payments
  ibanCode: detector("iban-code", {
    pattern:
      /\b[A-Z]{2}\d\d(?:[A-Z\d]{11,30}|(?: [A-Z\d]{4}){2,7}(?: [A-Z\d]{1,3})?)\b(?<! [A-Z]{1,4})/g,
    valid: check.isIban,
    alone: 1,
  }),
  bankRoutingNumber: detector("bank-routing-number", {
    pattern: number(/(?:0\d|1[0-2]|2[1-9]|3[0-2]|6[1-9]|7[0-2]|80)\d{7}/),
    valid: check.isRoutingNumber,
    near: /routing|\baba\b|\brtn\b|transit/i,
    alone: 0.7,
  }),
  swiftCode: detector("swift-code", {
    pattern: /\b[A-Z]{6}[A-Z2-9][A-NP-Z\d](?:[A-Z\d]{3})?\b/g,
    valid: (value) => regions.of(value.slice(4, 6)) !== undefined,
    near: /\b(swift|bic)\b/i,
  }),
  sortCode: detector("sort-code", {
    pattern: number(/\d\d[ -]?\d\d[ -]?\d\d/),
    near: /sort[ -]?code/i,
    adjacent: true,
  }),
  bankAccountNumber: detector("bank-account-number", {
    pattern: number(/\d(?:[ -]?\d){5,16}/),
    near: /\b(account|acct|a\/c)\b|口座番号/i,
    adjacent: true,
  }),
  achTraceNumber: detector("ach-trace-number", {
    pattern: number(/\d{15}/),
    near: /\b(trace|ach)\b/i,
  }),
  merchantId: detector("merchant-id", {
    pattern: /\b(?=[A-Z]{0,15}\d)[A-Z\d]{8,16}\b/g,
    near: /merchant|\bmid\b|加盟店番号/i,
    adjacent: true,
  }),
  paymentToken: detector(
    "payment-token",
    { pattern: /\b(?:[sr]k_(?:live|test)|whsec)_[A-Za-z\d]{16,}/g, alone: 1 },
    {
      pattern:
        /\b(?:tok|pm|card|src|(?:pi|seti|src)_[A-Za-z\d]{14,64}_secret)_[A-Za-z\d]{14,64}\b/g,
      valid: looksRandom,
      alone: 0.8,
      inUrl: 0.6,
    },
    // These only name a customer or a payment, and receipts quote them.
    { pattern: /\b(?:cus|pi|seti|ch)_[A-Za-z\d]{14,64}\b/g, valid: looksRandom, alone: 0.6 },
    {
      pattern:
        /\bsq0(?:atp|csp)-[\w-]{22,}|\baccess_token\$(?:production|sandbox)\$\w{16}\$\w{32}/g,
      alone: 1,
    },
  ),
  currency: detector("currency", {
    pattern: /\$ ?(?:\d{1,3}(?:,\d{3}){1,6}|\d{1,18})(?:\.\d{1,4})?(?!\d)/g,
    alone: 0.9,
  }),
  bitcoinAddress: detector(
    "bitcoin-address",
    { pattern: /\b[13][1-9A-HJ-NP-Za-km-z]{25,34}\b/g, valid: check.isBase58Address, alone: 1 },
    { pattern: /\bbc1[02-9ac-hj-np-z]{11,87}\b/gi, valid: check.isBech32Address, alone: 1 },
  ),
  ethereumAddress: detector("ethereum-address", {
    pattern: /\b0x[\da-fA-F]{40}\b/g,
    valid: check.isEthereumAddress,
    alone: 0.9,
  }),

  // Secrets
  jwt: detector("jwt", {
    pattern: /(?<![\w-])eyJ[\w-]{8,}\.[\w-]*\.[\w-]*(?:\.[\w-]+\.[\w-]+)?/g,
    valid: check.isJwt,
    alone: 1,
    inUrl: 0.6,
  }),
  bearerToken: detector("bearer-token", {
    pattern: /\bbearer\s{1,4}(?<value>[\w.~+/-]{15,}[\w~+/-]=*)/gi,
    valid: looksRandom,
    alone: 0.9,
  }),
  awsAccessKey: detector(
    "aws-access-key",
    { pattern: /\b(?:AKIA|ASIA|ABIA|ACCA)[A-Z\d]{16}\b/g, alone: 1, inUrl: 0.6 },
    {
      // Forty hex digits are left out, because they are usually a Git commit.
      pattern: /(?<![\w/+])(?![\da-f]{40})[A-Za-z\d/+]{40}(?![\w/+=])/g,
      near: /secret[ _-]?(access[ _-]?)?key|aws.{0,20}secret|\bA[KS]IA[A-Z\d]{16}\b/i,
    },
  ),
  privateKey: detector("private-key", {
    // The END line is optional, because a key that was cut short is still secret.
    pattern: new RegExp(
      String.raw`-----BEGIN ${PEM_LABEL}(?:(?:(?!-----)[^]){40,20000}-----END ${PEM_LABEL}|(?:(?:[\s>]|\\[rn]){1,8}[A-Za-z\d+/=]{16,}){1,400})`,
      "g",
    ),
    valid: (value) => /[A-Za-z\d+/]{40}/.test(value),
    alone: 1,
  }),

  // People
  ssn: detector(
    "ssn",
    { pattern: number(/(?!000|666)\d{3}([ -])(?!00)\d\d\1(?!0000)\d{4}/), near: SSN, alone: 0.9 },
    { pattern: number(/(?!000)\d{9}|\d\d-\d{7}/), near: SSN },
  ),
  myNumber: detector("my-number", {
    pattern: number(/(?<!\d )\d{4}([ -]?)\d{4}\1\d{4}(?! \d)/),
    valid: check.isMyNumber,
    near: /my ?number|マイナンバー|個人番号/i,
    alone: 0.6,
  }),
  passportNumber: detector(
    "passport-number",
    { pattern: /\b[A-Z]\d{8}\b/g, near: /passport/i, alone: 0.6 },
    { pattern: /\b(?:\d{9}|[A-Z]{2}\d{7})\b/g, near: /passport|旅券/i },
  ),
  driversLicense: detector("drivers-license", {
    pattern: number(/[A-Z]{0,3}\d(?:-?\d){4,17}[A-Z]{0,2}/),
    near: /driv(er|ing)\S{0,2} licen[cs]e|\bdln?\b|licen[cs]e (number|no|#)/i,
    adjacent: true,
  }),
  age: detector("age", {
    pattern:
      /\b(?:1?\d?\d(?:\.\d)?[ -]?(?:(?:years?|yrs?)[ -]old|years of age|y\/o|yo|yrs)|aged?:? 1?\d?\d(?: years(?: old)?)?)\b/gi,
    alone: 0.9,
  }),
  date: detector(
    "date",
    ...DATE_FORMS.map((form) => ({ pattern: new RegExp(form, "gi"), valid: isDate, alone: 0.9 })),
  ),

  // Addresses of all kinds
  emailAddress: detector("email-address", {
    pattern:
      /(?<![\w.%+-])[\w%+-][\w.%+'-]{0,63}@(?:[A-Za-z\d-]{1,63}\.){1,8}[A-Za-z][A-Za-z\d-]{1,62}\b/g,
    alone: 1,
  }),
  phoneNumber: detector(
    "phone-number",
    { pattern: number(/(?:\+?1[ .-]?)?(?:\(\d{3}\) ?|\d{3}[ .-])\d{3}[ .-]\d{4}/), alone: 0.95 },
    { pattern: number(/\+[1-9](?:[ .()-]{0,2}\d){7,14}/), alone: 0.9 },
    { pattern: number(/1?[2-9]\d{9}|\d{3}[.-]\d{4}/), near: PHONE },
  ),
  japanesePhoneNumber: detector(
    "japanese-phone-number",
    {
      pattern: number(/(?:\+81[ -]?|\(?0)[1-9]\d{0,3}[ ()-]{1,2}\d{1,4}[ )-]\d{3,4}/),
      valid: (value) => digitCount(10, 11)(value.replace("+81", "0")),
      near: PHONE,
      alone: 0.8,
    },
    { pattern: number(/(?:\+81|0)[1-9]\d{8,9}/), near: PHONE },
  ),
  streetAddress: detector("street-address", {
    pattern:
      /\b\d{1,6} (?:(?:[A-Z][A-Za-z'.]{0,20}|\d{1,3}(?:st|nd|rd|th)) ){1,4}(?:St|Street|Ave|Avenue|Rd|Road|Blvd|Boulevard|Dr|Drive|Ln|Lane|Ct|Court|Pl|Place|Way|Ter|Terrace|Cir|Circle|Pkwy|Parkway|Hwy|Highway|Sq|Square)\b/g,
    alone: 0.8,
  }),
  zipCode: detector("zip-code", {
    pattern: number(/(?<!\$)\d{5}(?:-\d{4})?/),
    near: /\b[Zz]ip|ZIP|[Pp]ostal|\b[A-Z]{2},? $/,
    alone: 0.5,
  }),
  url: detector("url", {
    pattern: /\b(?:https?:\/\/|www\.)[^\s<>"]*[^\s<>".,;:!?')\]]/gi,
    alone: 0.9,
  }),
  ipAddress: detector(
    "ip-address",
    {
      pattern: /(?<![\w.])\d{1,3}(?:\.\d{1,3}){3}(?!\w|\.\d)/g,
      valid: (value) => isIP(value) > 0,
      alone: 0.9,
    },
    {
      pattern:
        /(?<![\w:])(?:[\da-f]{0,4}:){2,7}(?:\d{1,3}(?:\.\d{1,3}){3}|[\da-f]{1,4}|(?<=::))(?![\w:])/gi,
      valid: (value) => isIP(value) > 0 && hasDigit(value),
      alone: 0.9,
    },
  ),
  macAddress: detector("mac-address", {
    pattern: /(?<!\w|\b[\da-f]{2}[:-])[\da-f]{2}([:-])(?:[\da-f]{2}\1){4}[\da-f]{2}(?![:-]?\w)/gi,
    alone: 0.9,
  }),

  // Things
  vin: detector(
    "vin",
    { pattern: /\b(?!\d{17})[A-HJ-NPR-Z\d]{17}\b/g, valid: check.isVin, alone: 1 },
    { pattern: /\b[A-HJ-NPR-Z\d]{17}\b/g, near: /\bvin\b|chassis/i },
  ),
  trackingNumber: detector(
    "tracking-number",
    { pattern: /\b1Z[A-Z\d]{16}\b|\b[A-Z]{2}\d{9}US\b/g, alone: 0.9 },
    { pattern: number(/9[1-5]\d\d(?: ?\d{4}){4}(?: ?\d\d)?/), near: TRACKING, alone: 0.8 },
    { pattern: number(/\d{4} ?\d{4} ?\d{4}(?: ?\d{3}|\d{8}|\d{10})?/), near: TRACKING },
  ),
};
