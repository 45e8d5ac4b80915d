// Finds the details that are secret only beside a card number: expiry, security code and track
// data.
import { matchesAt, matchesOf, type Companion } from "./match.js";

/** ISO/IEC 7813: after the number come a name on track 1, then expiry, service code and the rest. */
const TRACK = /(?:\^[^^\n]{2,26}\^|[=D])\d\d(?:0[1-9]|1[0-2])\d{3}[\dA-Z]{0,50}\??/y;

export function trackAfter(text: string, end: number): Companion | undefined {
  if (!matchesAt(TRACK, text, end)) return undefined;
  return { type: "card-track-data", start: end, end: TRACK.lastIndex };
}

const EXPIRY = "card-expiry";
const CODE = "card-security-code";
const CODE_WORD = String.raw`(?<![a-z])(?:cv[vcn]2?|csc|cid|(?:security|verification|card)[ _]?code|on the back)|セキュリティコード`;
const EXPIRY_WORD = String.raw`(?<![a-z])(?:exp(?:iry|ires|iration|iring)?|(?:valid|good) (?:thru|through|until|to))|有効期限`;
const FILLER = String.raw`(?:[\s:=#."',()_]{0,6}(?:date|is|are|on|number|code)){0,2}[\s:=#."',()]{0,24}`;
/** A month and a year, unless a third number follows and makes them part of a full date. */
const MONTH_AND_YEAR = String.raw`(?:0?[1-9]|1[0-2]) ?[/|-] ?(?:20)?\d\d(?![/-](?:\d\d|20\d\d)\b)|(?:0[1-9]|1[0-2])(?:20)?[2-4]\d`;
const NAMED_MONTH = String.raw`[a-z]{3,9}\.? 20\d\d`;

const LABEL_NEXT = new RegExp(
  String.raw`[\s,;(]{0,4}(?:${CODE_WORD}|${EXPIRY_WORD})(?![a-z])`,
  "iy",
);
const LABELLED = new RegExp(
  String.raw`(?:${EXPIRY_WORD})${FILLER}(${MONTH_AND_YEAR}|${NAMED_MONTH})\b|(?:${CODE_WORD})${FILLER}(\d{3,4})\b`,
  "gi",
);
/** What marks a number as an amount: decimals or a currency. A CSV comma does not count. */
const AMOUNT = String.raw`[.-]\d|(?<!,\d{3,4}),\d\d(?![\d/])| ?(?:[€£%]|USD|EUR|GBP|dollars|euros)`;
/** What may come before an unlabelled detail, which is on the card's line or alone on its own. */
const BEFORE_BARE = String.raw`[ \t,;|/"]{1,3}|\s{1,8}(?=[\d/]{3,7} *(?:[\r\n]|$))`;
/** Details with no labels, as in `4111111111111111|12/27|123`. */
const BARE = new RegExp(
  String.raw`(?:${BEFORE_BARE})(?:(${MONTH_AND_YEAR})|(\d{3,4}))\b(?!${AMOUNT}| \d{4} \d{4})`,
  "y",
);
/** How far from a card its labelled code or expiry date may stand. */
const REACH = 120;

/** Whether the label of a code or an expiry date comes next, which marks a number as a card. */
export function hasLabelAfter(text: string, end: number): boolean {
  return matchesAt(LABEL_NEXT, text, end);
}

/** Finds an unlabelled expiry date, security code, or both in either order, after a card number. */
export function bareDetails(text: string, end: number, codeLength: number): Companion[] {
  const details: Companion[] = [];
  BARE.lastIndex = end;
  for (let found = BARE.exec(text); found; found = BARE.exec(text)) {
    const detail = detailOf(found, 0);
    const fits = detail.type === EXPIRY || detail.end - detail.start === codeLength;
    if (!fits || details.some(({ type }) => type === detail.type)) break;
    details.push(detail);
  }
  return details;
}

export function labelledDetails(text: string, start: number, end: number): Companion[] {
  const from = Math.max(start - REACH, 0);
  const near = text.slice(from, end + REACH);
  const details: Companion[] = [];
  for (const found of matchesOf(LABELLED, near)) details.push(detailOf(found, from));
  return details;
}

function detailOf(found: RegExpExecArray, offset: number): Companion {
  const [whole, expiry, code = ""] = found;
  const end = offset + found.index + whole.length;
  return { type: expiry ? EXPIRY : CODE, start: end - (expiry ?? code).length, end };
}
