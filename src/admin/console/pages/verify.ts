// Verifies a pasted or uploaded message, and says why a signature broke. The message is
// never stored. It stays in memory for a short time, so that the original can be added, and for Back.
import { randomUUID } from "node:crypto";
import { html } from "hono/html";
import type { Report, SignatureReport } from "../../../check/why-broke/explain.js";
import type { Finding } from "../../../check/why-broke/finding.js";
import { decodeText } from "../../../config/text-file.js";
import { badge, callout, capitalised, card, untrusted, heading, hidden } from "../elements.js";
import { prose, type Content, type Html, type Tone } from "../elements.js";
import { addressOf, type ConsoleRoute, type View, type PageContext } from "../page.js";
import type { Upload, Uploads } from "../recent.js";

export const VERIFY_ROUTES: readonly ConsoleRoute[] = [
  { method: "GET", path: "/verify", answer: showAgain },
  { method: "POST", path: "/verify", largestForm: 32 * 2 ** 20, answer: verify },
];

/** A longer paste is not shown again in the text box, since it would slow the page. */
const LONGEST_ECHO = 2 ** 20;

const RESULTS: Readonly<Record<SignatureReport["result"], readonly [Tone, string]>> = {
  pass: ["good", "Passes"],
  fail: ["bad", "Fails"],
  permerror: ["bad", "Cannot pass"],
  temperror: ["warn", "Could not be checked"],
};

const GONE = "The message is no longer in memory. Paste it, or choose its file again.";

const isUtf16 = (bytes: Buffer): boolean => bytes.subarray(0, 4).includes(0);

/**
 * Undoes what saving or pasting does to the start of a message. PowerShell's `>` writes UTF-16, and
 * a blank first line would end the header before it began.
 */
function asMessage(saved: Buffer): Buffer {
  const bytes = isUtf16(saved) ? Buffer.from(decodeText(saved)) : saved;
  const start = /^(?:\xef\xbb\xbf)?[\t\n\r ]*/.exec(bytes.toString("latin1", 0, 4096));
  return bytes.subarray(start?.[0].length);
}

/** The CSRF token is part of the key, so that only the session that sent a message can get it. */
const keptUploads = ({ memory, csrf, fields }: PageContext): Uploads | undefined =>
  memory.uploads.get(csrf + fields.exact("kept"));

/** A new file comes first, then a paste, and then the file from before if its box is ticked. */
async function uploadIn(context: PageContext, name: keyof Uploads): Promise<Upload | undefined> {
  const { fields } = context;
  const file = fields.file(`${name}File`);
  if (file?.size) return { bytes: Buffer.from(await file.arrayBuffer()), fileName: file.name };
  if (fields.text(name)) return { bytes: Buffer.from(fields.exact(name)) };
  return fields.text(`${name}Again`) ? keptUploads(context)?.[name] : undefined;
}

async function verify(context: PageContext): Promise<View> {
  const { fields, memory, csrf } = context;
  const message = await uploadIn(context, "message");
  const original = await uploadIn(context, "original");
  const isGone =
    (!message && fields.text("messageAgain")) || (!original && fields.text("originalAgain"));
  const [uploads, kept] = [{ message, original }, randomUUID()];
  memory.uploads.set(csrf + kept, uploads);
  if (message && !isGone) return outcomePage(context, { message, original }, kept);
  const fault = isGone ? GONE : "There is no message. Paste one, or choose a file that holds one.";
  return { ...page(context, uploads, kept, callout("bad", fault)), status: 400 };
}

function showAgain(context: PageContext): View | Promise<View> {
  const kept = context.fields.text("kept");
  const { message, original } = keptUploads(context) ?? {};
  if (kept && message) return outcomePage(context, { message, original }, kept);
  return page(context, {}, undefined, kept && callout("idle", GONE));
}

async function outcomePage(
  context: PageContext,
  uploads: Uploads & { readonly message: Upload },
  kept: string,
): Promise<View> {
  const { message, original } = uploads;
  const sent = original && asMessage(original.bytes);
  const report = await context.operations.verify(asMessage(message.bytes), sent);
  const caution = isUtf16(message.bytes)
    ? "This file is UTF-16, and saving it so can change accented letters. To be sure, download the message again as an .eml file."
    : message.fileName === undefined &&
      "Copying and pasting can itself change spaces and accented letters. To be sure, save the message as a file, and choose that.";
  const doubt = report.signatures.some(mayBeThePaste) && caution && callout("idle", caution);
  const view = page(context, uploads, kept, [reportCards(report), doubt]);
  return { ...view, address: addressOf("/verify", { kept }) };
}

function mayBeThePaste(report: SignatureReport): boolean {
  if (report.result !== "fail" || !("remedy" in report)) return false;
  return [report, ...report.further].some((it) => !it.proved || it.relaxedSurvives === true);
}

function source(name: keyof Uploads, upload: Upload | undefined, label: string): Html {
  const isEchoed = upload && upload.fileName === undefined && upload.bytes.length <= LONGEST_ECHO;
  const echo = isEchoed ? upload.bytes.toString() : "";
  const again = html`<label class="line">
    <input type="checkbox" name="${name}Again" value="yes" checked />
    <span
      >Use ${untrusted(upload?.fileName ?? "the pasted message")} again, unless I give another</span
    >
  </label>`;
  return html`<label class="field">
      <span>${label}</span>
      <textarea name="${name}" rows="11" wrap="off" spellcheck="false">${echo}</textarea>
    </label>
    <label class="field">
      <span>Or its .eml file</span>
      <input type="file" name="${name}File" />
    </label>
    ${upload && !isEchoed && again}`;
}

function page(
  { csrf }: PageContext,
  { message, original }: Uploads,
  kept: string | undefined,
  outcome: Content,
): View {
  const lead =
    "Check the signatures of any message, and see why one broke. In Gmail, its source is under “Show original”.";
  const body = html`${heading("Verify a message", lead)} ${outcome}
    <form class="card stack" method="post" action="/verify" enctype="multipart/form-data">
      ${hidden({ csrf, kept })}
      ${source("message", message, "The message as it arrived, header and body")}
      <details ${original && "open"}>
        <summary>Compare with the message as it was sent</summary>
        <div class="stack">${source("original", original, "The message as it was sent")}</div>
      </details>
      <p><button class="primary">Verify</button></p>
    </form>`;
  return { title: "Verify a message", body };
}

function reportCards({ signatures, removedSignatures }: Report): Content {
  const unsigned = [
    "If it should have one, see that this is the whole source, and not what a mail program shows or an Outlook .msg file.",
  ];
  return [
    signatures.length === 0 && callout("warn", "The message has no DKIM-Signature.", unsigned),
    signatures.map(signatureCard),
    removedSignatures.map(({ domain, selector }) =>
      callout("bad", `A server on the way removed the signature of ${domain} (${selector}).`),
    ),
  ];
}

function signatureCard(report: SignatureReport): Html {
  const { result, domain, selector, algorithm, keyBits, canonicalization, warnings } = report;
  const how = [selector && `selector ${selector}`, algorithm, keyBits && `${keyBits} bits`];
  const about = [...how, canonicalization].filter(Boolean).join(", ");
  const explained = "remedy" in report;
  const findings = explained ? [report, ...report.further] : [];
  const survives = explained && report.relaxedSurvives;
  return card(
    [untrusted(domain || "Unreadable signature"), " ", badge(...RESULTS[result])],
    html`<ul class="rows">
      ${findings.map(findingRow)}
      ${!explained && html`<li>${prose(capitalised(report.reason))}.</li>`}
      ${survives && html`<li>A relaxed signature would have survived.</li>`}
      ${warnings.map((text) => html`<li>${callout("warn", `${capitalised(text)}.`)}</li>`)}
    </ul>`,
    html`<span class="hint">${untrusted(about)}</span>`,
  );
}

function findingRow({ cause, explanation, diff, remedy, proved }: Finding): Html {
  const lines = diff.map((line) => {
    if (line.startsWith("-")) return html`<del>${untrusted(line)}</del>`;
    return line.startsWith("+") ? html`<ins>${untrusted(line)}</ins>` : untrusted(line);
  });
  const changes = html`<div class="diff">${lines}</div>
    <p class="hint">− as signed, + as it arrived</p>`;
  return html`<li class="stack close">
    <div class="line">
      <h3>${prose(explanation)}</h3>
      ${cause && html`<span class="hint">${cause}, ${proved ? "proved" : "not proved"}</span>`}
    </div>
    ${lines.length > 0 && changes}
    <p><b>What to do.</b> ${prose(remedy)}</p>
  </li>`;
}
