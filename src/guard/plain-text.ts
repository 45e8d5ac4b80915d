// Normalises text for the detectors, so that an unusual form of a character cannot hide a value.
import { viewOf, type View } from "./view.js";

/** Characters that show as nothing, and the other forms of digits, letters, spaces and dashes. */
const OTHER_FORM = /[\u00a0\u00ad\u2002-\u2015\u202f\u2060\u2212\u3000\ufeff\uff01-\uff5e]/;
/** Japanese keyboards give the long-vowel mark for a dash. */
const LONG_VOWEL = /\u30fc(?=[\d\uff10-\uff19]{2})/;
/** JSON and calendars write a line break as `\n`, whose letter would join the value after it. */
const ESCAPE = /\\[nrt](?=[\dA-Z]|eyJ|[sr]k_)/;
const SPACE_IN_LINK = /%20(?<=tel:[\d%]{4,30})/;
const DISGUISED = new RegExp(
  [OTHER_FORM, LONG_VOWEL, ESCAPE, SPACE_IN_LINK].map(({ source }) => source).join("|"),
  "g",
);

function undisguise(written: string): string {
  if (written.length > 1) return " ";
  if (/[\u00ad\u200b-\u200f\u2060\ufeff]/.test(written)) return "";
  if (written >= "\uff01") return String.fromCharCode(written.charCodeAt(0) - 0xfee0);
  return /\s/.test(written) ? " " : "-";
}

export function plain(text: string): string {
  return text.replace(DISGUISED, undisguise);
}

export function plainView(text: string): View {
  return viewOf(text, DISGUISED, undisguise);
}
