// Finds the reply of the recipient's own server in a bounce. A gateway puts fixed words and a code
// of its own around that reply, and they are the same whatever the reply says.

export interface QuotedReply {
  /** The enhanced code, or `5.0.0` where a permanent failure has none. */
  readonly status: string;
  readonly text: string;
  /** What the gateways wrote in front of it. Empty where the bounce quotes nothing. */
  readonly opening: string;
}

const NO_CODE = "5.0.0";
const LONGEST = 2000;

const ENHANCED_CODE = /(?<![\d.])[45]\.\d\.\d{1,3}(?!\.?\d)/;
const LEADING_CODE = /^[45]\d\d[ :-]{1,3}['"#]?([45]\.\d\.\d{1,3})(?!\.?\d)/;

/** Each match ends where a quoted reply begins, with its three digits. */
const QUOTE = new RegExp(
  [
    // Cisco: 5.1.0 - Unknown address error 550-'5.1.1 No such user'
    String.raw`\s(?=[45]\d\d-['"])`,
    // Microsoft 365: 550 5.1.351 Remote server returned unknown recipient -> 550 No such user
    // Postfix, qmail, Exchange and others: host mx.example.net said: 550 No such user
    String.raw`(?:->|\b(?:said|says|returned|replied|responded|response|reply|was|with|error)\b:?)` +
      String.raw` ?['"(<[]?(?=[45]\d\d[ :-])`,
    // A reply in brackets after the opening: User unknown (554 Message refused)
    String.raw`\((?=[45]\d\d [a-z])`,
    // Any other opening, where the reply shows itself by having both of its codes.
    String.raw`[\s'"(<[](?=([45])\d\d[ -]#?\1\.\d\.\d)`,
  ].join("|"),
  "gi",
);

/**
 * Cisco's name for the code 5.1.0. It is ignored, because Cisco says it of nearly every refused
 * recipient.
 */
const FIXED_WORDS = /unknown address error/gi;

/**
 * Extracts the code and text to judge a bounce by. If one gateway quotes another, the innermost
 * reply is used.
 */
export function quotedReply(status: string, diagnostic: string): QuotedReply {
  const whole = diagnostic
    .slice(0, LONGEST)
    .replace(/^smtp; ?/i, "")
    .replace(FIXED_WORDS, "");
  const quote = [...whole.matchAll(QUOTE)].findLast(({ index }) => {
    return !continuesReply(whole, index + 1);
  });
  const start = quote ? quote.index + quote[0].length : 0;
  const text = whole.slice(start);
  return { status: codeIn(text, quote ? NO_CODE : status), text, opening: whole.slice(0, start) };
}

/** A reply of several lines repeats its codes on each, and a report joins the lines into one. */
function continuesReply(whole: string, at: number): boolean {
  const [, basic, enhanced] = /^([45]\d\d)[ -](\d\.\d\.\d+)/.exec(whole.slice(at)) ?? [];
  if (basic === undefined) return false;
  const before = whole.slice(0, at);
  return before.includes(`${basic}-${enhanced}`) || before.includes(`${basic} ${enhanced}`);
}

/**
 * Prefers the code in the reply itself, because a report's Status field is only its writer's guess.
 */
function codeIn(text: string, reported: string): string {
  const leading = LEADING_CODE.exec(text)?.[1] ?? NO_CODE;
  if (leading !== NO_CODE) return leading;
  return reported === NO_CODE ? (ENHANCED_CODE.exec(text)?.[0] ?? NO_CODE) : reported;
}
