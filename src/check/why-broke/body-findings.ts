// The ways in which a body is changed, each with its remedy.
import { SIGN_LAST, USE_RELAXED, type Finding } from "./finding.js";

export type BodyChange = keyof typeof CHANGES;

const CHANGES = {
  footer: {
    cause: "footer-added",
    explanation: "Text was added at the end of the body after signing.",
    remedy: `Switch off the disclaimer or list footer on the server that adds it, ${SIGN_LAST}`,
  },
  banner: {
    cause: "body-changed",
    explanation: "Text was added at the top of the body after signing.",
    remedy:
      "A banner that the receiver adds after verifying is harmless: to see whether it did, read its " +
      `Authentication-Results. Otherwise switch the banner off, ${SIGN_LAST}`,
  },
  encoding: {
    cause: "body-reencoded",
    explanation: "The body was re-encoded after signing; a reader sees the same content.",
    remedy: `Sign 7-bit mail (leave \`eightBit\` at its default), which no server needs to convert, ${SIGN_LAST}`,
  },
  spaces: {
    cause: "body-whitespace",
    explanation: "Spaces or tabs in the body were changed after signing.",
    remedy: USE_RELAXED,
  },
  lineEnds: {
    cause: "body-whitespace",
    explanation: "The body's line ends were changed after signing.",
    remedy:
      "Mail must be signed, carried and saved with CRLF line ends. If this copy went through an " +
      "editor or a text-mode transfer, save it again untouched.",
  },
  lineBreaks: {
    cause: "body-whitespace",
    explanation: "Lines of the body were broken, joined or spaced differently after signing.",
    remedy: `Raise the line length limit of the server that wraps lines to 998 bytes, ${SIGN_LAST}`,
  },
  escapes: {
    cause: "body-changed",
    explanation: "An escape was left in the body: a doubled dot from SMTP, or >From from an mbox.",
    remedy: "The message may have arrived intact. Fetch it over IMAP, or save it as an .eml file.",
  },
  attachments: {
    cause: "body-changed",
    explanation: "An attachment was added, removed or changed after signing.",
    remedy: `Exempt this mail from the filter that handles attachments, ${SIGN_LAST}`,
  },
  content: {
    cause: "body-changed",
    explanation: "The body was changed after signing.",
    remedy: `Switch off link rewriting, tracking or filtering on the server that does it, ${SIGN_LAST}`,
  },
} as const;

export function bodyFinding(change: BodyChange, diff: readonly string[]): Finding {
  return { ...CHANGES[change], diff, proved: true, relaxedSurvives: change === "spaces" };
}
