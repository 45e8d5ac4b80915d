// Removes an empty or malformed Date or Message-ID. Such a field is worse than none: a receiver
// refuses the message, or replaces the field and so breaks our signature.
import { makeField } from "./field.js";
import { fieldValue, type Header, type HeaderField } from "./header.js";
import type { Repairs } from "./repair.js";
import { asOriginal } from "./repeated-fields.js";
import { tokenize } from "./tokens.js";

/**
 * Matches a message identifier (RFC 5322 §3.6.4). It is lenient about the characters, because
 * replies quote the identifier and it is better left unchanged.
 */
const ID = String.raw`(?:[^\s<>@]+|"[^"]*")@[^\s<>@]+`;
const MESSAGE_ID = new RegExp(`^<${ID}>$`);
const MISBRACKETED_ID = new RegExp(`^[<\\s]*(${ID})[>\\s]*$`);

const MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split(" ");
const WEEKDAY = String.raw`(?:[a-z]+ ?,? ?)?`;
const DAY = String.raw`(?<day>\d\d?)`;
const MONTH = `(?<month>${MONTHS.join("|")})[a-z]*`;
const YEAR = String.raw`(?<year>\d{2,4})`;
const TIME = String.raw`(?:[01]?\d|2[0-3]) ?: ?[0-5]?\d(?: ?: ?(?:[0-5]?\d|60))?(?![\d:])`;
/**
 * The date formats of RFC 5322 §3.3 and §4.3, and the month-first ones, such as asctime's, that
 * mail readers also accept.
 */
const DATE_FORMS = [
  `${DAY}[ -]?${MONTH}[ -]?${YEAR},? ${TIME}`,
  `${MONTH} ${DAY},? ${YEAR},? ${TIME}`,
  `${MONTH} ${DAY} ${TIME} (?:\\S+ )?${YEAR}\\b`,
].map((form) => new RegExp(`^${WEEKDAY}${form}`, "i"));
/** A longer value cannot be a date, and is not matched against the patterns. */
const LONGEST_DATE = 100;

/**
 * Takes out each Date and Message-ID that cannot be used, so that a new one is added. A value that
 * could mean something to the sender stays as `X-Original-…`.
 */
export function withoutUnusable(header: Header, repairs: Repairs): Header {
  if (!header.some(isUnusable)) return header;
  repairs.add("unusable-field");
  return header.flatMap((field) => {
    if (!isUnusable(field)) return field;
    // If only the angle brackets are wrong, they are mended and the identifier is kept, because the
    // sender may look for it in replies and bounces.
    const id = field.name === "message-id" && MISBRACKETED_ID.exec(uncommented(field))?.[1];
    const mended = id && makeField("Message-ID", `<${id}>`);
    if (mended && !isUnusable(mended)) return mended;
    return /[a-z\d]/i.test(fieldValue(field)) ? asOriginal(field) : [];
  });
}

function isUnusable(field: HeaderField): boolean {
  if (field.name === "date") return !isDate(uncommented(field));
  return field.name === "message-id" && !MESSAGE_ID.test(uncommented(field));
}

function isDate(text: string): boolean {
  if (text.length > LONGEST_DATE) return false;
  return DATE_FORMS.some((form) => {
    const { day, month, year } = form.exec(text)?.groups ?? {};
    if (month === undefined) return false;
    const date = new Date(Date.UTC(Number(year), MONTHS.indexOf(month.toLowerCase()), Number(day)));
    return date.getUTCDate() === Number(day);
  });
}

/** The value without its comments, and with one space for each run of white space. */
function uncommented(field: HeaderField): string {
  const value = fieldValue(field);
  const words = value.includes("(")
    ? tokenize(value).map((token) => (token.kind === "comment" ? "" : token.text))
    : [value];
  return words.join("").replace(/\s+/g, " ").trim();
}
