// Finds card numbers. One in ten of all numbers passes the Luhn check, so a number is also judged
// by its prefix, length, grouping and nearby text. Every quantifier is bounded, so time is linear.
import { bareDetails, hasLabelAfter, labelledDetails, trackAfter } from "./card-details.js";
import { digitsOf, isEan13, passesLuhn } from "./checksums.js";
import { isInUrl, matchesAt, matchesOf, matchFrom, textBefore, type Match } from "./match.js";
import { lastAtMost } from "./view.js";

const NETWORKS = {
  visa: { prefix: /^4/, lengths: [13, 16, 19] },
  mastercard: { prefix: /^(5[1-5]|222[1-9]|22[3-9]|2[3-6]|27[01]|2720)/, lengths: [16] },
  americanExpress: { prefix: /^3[47]/, lengths: [15] },
  discover: { prefix: /^(6011|64[4-9]|65)/, lengths: [16, 19] },
  diners: { prefix: /^(30[0-5]|3095|3[689])/, lengths: [14, 16] },
  jcb: { prefix: /^35(2[89]|[3-8])/, lengths: [16, 19] },
  unionPay: { prefix: /^62/, lengths: [16, 17, 18, 19] },
  maestro: {
    prefix: /^(5018|5020|5038|5893|6304|6759|676[1-3])/,
    lengths: [12, 13, 14, 15, 16, 17, 18, 19],
  },
};
const ISSUED = Object.values(NETWORKS);

function isCardNumber(digits: string): boolean {
  const issued = ({ prefix, lengths }: (typeof ISSUED)[number]): boolean =>
    lengths.includes(digits.length) && prefix.test(digits);
  return passesLuhn(digits) && ISSUED.some(issued);
}

/** Between groups: spaces, a dash, a dot, or a line break with the marks of a quoted reply. */
const GAP = String.raw`(?:[ \t]{1,3}| ?- ?|\.| ?(?:\r?\n[> ]{0,6}){1,2})`;
/** Cards are matched as they are printed: unbroken, in fours, or as 4-6-5 and the like. */
const FIRST_FOUR = String.raw`[2-6]\d{3}`;
const THE_REST = String.raw`(?:\d{8,15}|(?:${GAP}\d{3,7}){2,3}(?:${GAP}\d{1,3})?)(?!\d)`;
/**
 * Rejects digits that follow another group of four, as the tail of a longer number. A year does not
 * count as such a group.
 */
const NO_TAIL = String.raw`(?<!(?<![\w$/.-])(?:\d{4}|[A-Z]{2}\d\d) (?=\d{4} )(?<!(?<!\d ?)(?:19|20)\d\d ))`;
// Digits come before the long look-behind, so that the engine can skip through text that has none.
const FIRST = new RegExp(String.raw`(?<!\d)${FIRST_FOUR}(?<=${NO_TAIL}\d{4})${THE_REST}`, "g");
const NEXT = new RegExp(String.raw`(?<= )${FIRST_FOUR}${THE_REST}`, "y");
/** Digits in any grouping. This counts only after a word such as "card". */
const LOOSE = /[2-6](?<!\d[ .*_/-]?\d)(?!\d{11})(?:[ .*_/-]?\d){11,18}(?![ .*_/-]?\d)/g;

const CARD_WORDS = `cards? card(?:no|num|number|holder) (?:credit|debit|master)(?:card)? visa amex
  american.express discover diners jcb union.?pay maestro ccn? ccnum pan carte tarjeta [a-z]{0,8}karte[a-z]{0,8}`;
const CARD_WORD = new RegExp(`${anyOf(CARD_WORDS)}(?![a-z])|カード|卡号`, "i");
const OTHER_WORDS = `order invoice tracking shipment parcel consignment waybill ref\\.? reference ticket
  booking confirmation transaction serial imei isbn ean sku barcode u?id phone tel\\.? telephone mobile
  fax call timestamp iban fedex ups usps dhl policy (?:bestell|rechnungs|sendungs)nummer
  注文番号 追跡番号 電話番号`;
const LABEL_TAIL = String.raw`(?:[\s:#="'(_-]{0,4}(?:number|num\.?|no\.?|nr\.?|id|code|is|was|us|on|at)){0,3}[\s:#="'(は]{0,24}$`;
/** A label for another kind of number, followed only by filler words. */
const OTHER_LABEL = new RegExp(anyOf(OTHER_WORDS) + LABEL_TAIL, "i");
/**
 * Text such as "Sent from my phone", or a CSV file's last heading, is no label for a later line.
 */
const END_OF_PROSE =
  /(?:\w (?!(?:number|no|id|code|is|was)\b)[a-z]+|\S[,;\t]"?[\w ]+"?) ?\r?\n[\s"]*$/i;
/** Matches digits that continue an identifier, path or fraction. A lone `_` is only emphasis. */
const JOINED_BEFORE = /(?<=[^\W_]|\w[_-]|\d\.|\/)/y;
const JOINED_AFTER = /[A-Za-z@]|[_-]\w|\.\d/y;
/** The sign of a phone number or an amount. */
const SIGN = /(?<=[+$€£])/y;
const MORE_GROUPS = / \d{4}(?![\d/-])/y;
/** YYMMDDhhmmss and four more digits, which in these years falls in Mastercard's 2-series. */
const TIMESTAMP = /^2\d(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-3])[0-5]\d[0-5]\d/;

function anyOf(words: string): string {
  return `(?<![a-z])(?:${words.split(/\s+/).join("|")})`;
}

/** A number that passes the checks. `card` is set only if the text around it also fits a card. */
interface CardCandidate {
  readonly start: number;
  readonly end: number;
  readonly card: Match | undefined;
}

/**
 * Yields each card as it is found, so a search that times out has still reported the first ones.
 */
export function* findCards(text: string): Generator<Match> {
  const starts: number[] = [];
  const ends: number[] = [];
  const doubted: CardCandidate[] = [];
  for (const candidate of printedNumbers(text)) {
    if (candidate.card) {
      starts.push(candidate.start);
      ends.push(candidate.end);
      yield candidate.card;
    } else {
      doubted.push(candidate);
    }
  }

  for (const { index: start, 0: written } of matchesOf(LOOSE, text)) {
    if (starts[lastAtMost(starts, start)] === start || !isCardNumber(digitsOf(written))) continue;
    const card = isNamedCard(textBefore(text, start)) && judge(text, start, written);
    if (card) yield card;
  }

  // A number that was accepted once is a card wherever it recurs, as in a `tel:` link around it.
  if (starts.length === 0 || doubted.length === 0) return;
  const known = new Set(starts.map((start, index) => digitsOf(text.slice(start, ends[index]))));
  for (const { start, end } of doubted) {
    if (known.has(digitsOf(text.slice(start, end)))) yield { start, end, confidence: 0.9 };
  }
}

function* printedNumbers(text: string): Generator<CardCandidate> {
  let found = matchFrom(FIRST, text, 0);
  while (found) {
    const candidate = candidateAt(text, found.index, found[0]);
    if (candidate) yield candidate;
    // Cards listed on one line look like one long number, so look for the next right after each.
    found = candidate?.card
      ? (matchFrom(NEXT, text, candidate.end + 1) ?? matchFrom(FIRST, text, candidate.end))
      : matchFrom(FIRST, text, found.index + 4);
  }
}

/**
 * Reads a card from these groups, dropping trailing groups that may be something else. Three digits
 * after sixteen are more likely a security code than part of the number.
 */
function candidateAt(text: string, start: number, groups: string): CardCandidate | undefined {
  // A quick exit for the common case in a long list: an unbroken number that is not a card.
  if (!/\D/.test(groups) && !isCardNumber(groups)) return undefined;
  let doubted: CardCandidate | undefined;
  for (let written = groups; written.length >= 12; written = withoutLastGroup(written)) {
    const digits = digitsOf(written);
    if (!isCardNumber(digits)) continue;
    if (digits.length === 19 && /\D\d{3}$/.test(written) && isCardNumber(digits.slice(0, 16))) {
      continue;
    }
    const candidate = { start, end: start + written.length, card: judge(text, start, written) };
    if (candidate.card) return candidate;
    doubted ??= candidate;
  }
  return doubted;
}

function withoutLastGroup(written: string): string {
  return written.slice(0, Math.max(written.search(/\D+\d+$/), 0));
}

/** Whether a word for a card stands in the same clause as the number that follows. */
function isNamedCard(before: string): boolean {
  return (
    /[a-zカ卡]/i.test(before) &&
    CARD_WORD.test(before) &&
    CARD_WORD.test(before.split(/(?<!\bno|\bnr)[.!?;,]\s|\d{4}|。/i).at(-1) ?? "")
  );
}

/** Decides on a number that could be a card by what surrounds it. */
function judge(text: string, start: number, written: string): Match | undefined {
  const end = start + written.length;
  if (isInUrl(text, start)) return undefined;
  const before = textBefore(text, start);
  const track = trackAfter(text, end);
  if (track) return { start, end, confidence: 1, companions: [track] };

  const named = isNamedCard(before);
  const labelled = hasLabelAfter(text, end);
  const joined =
    (matchesAt(JOINED_BEFORE, text, start) &&
      !(named && /(?<![a-z\d])[a-z]+[-_]?$/i.test(before))) ||
    (matchesAt(JOINED_AFTER, text, end) && !labelled);
  // A number grouped by spaces is not part of an identifier or path, even if it touches one.
  if ((joined && !/^\d{4} \d+ /.test(written)) || matchesAt(SIGN, text, start)) return undefined;

  const bare = bareDetails(text, end, /^3[47]/.test(written) ? 4 : 3);
  const certain = named || labelled;
  if (!certain) {
    if (hasOtherLabel(before) || looksLikeAnother(written)) return undefined;
    if (bare.length === 0 && runsOn(text, end, written)) return undefined;
  }
  const companions = [...bare, ...labelledDetails(text, start, end)];
  return { start, end, confidence: certain ? 1 : 0.9, companions };
}

function hasOtherLabel(before: string): boolean {
  return OTHER_LABEL.test(before) && !END_OF_PROSE.test(before);
}

/** Whether the digits look like a timestamp, a bar code, a column of figures or several numbers. */
function looksLikeAnother(written: string): boolean {
  if (!/\D/.test(written)) return TIMESTAMP.test(written) || isEan13(written);
  const column = (written.match(/\d\s*[\n\t]/g)?.length ?? 0) > 1;
  return column || (/[.-]/.test(written) && /\d \d/.test(written));
}

/** Whether more groups of four follow that are not another card. */
function runsOn(text: string, end: number, written: string): boolean {
  return / \d{4}$/.test(written) && matchesAt(MORE_GROUPS, text, end) && !startsCard(text, end + 1);
}

function startsCard(text: string, start: number): boolean {
  const digits = digitsOf(text.slice(start, start + 19));
  return [16, 15, 14].some((length) => isCardNumber(digits.slice(0, length)));
}
