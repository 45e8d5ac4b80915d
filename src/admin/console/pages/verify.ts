// Verifies a pasted or uploaded message, and says why a signature broke. The message is not kept.
import { html } from "hono/html";
import type { Report, SignatureReport } from "../../../check/why-broke/explain.js";
import type { Finding } from "../../../check/why-broke/finding.js";
import { badge, callout, capitalised, card, untrusted, heading, hidden } from "../elements.js";
import { prose, type Content, type Html, type Tone } from "../elements.js";
import type { Fields, ConsoleRoute, View, PageContext } from "../page.js";

export const VERIFY_ROUTES: readonly ConsoleRoute[] = [
  { method: "GET", path: "/verify", answer: (context) => page(context) },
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

/**
 * Reads an uploaded file byte for byte. A paste is trimmed, since it often starts with a blank
 * line.
 */
async function messageIn(fields: Fields, name: string): Promise<Buffer | undefined> {
  const file = fields.file(`${name}File`);
  const bytes = file
    ? Buffer.from(await file.arrayBuffer())
    : Buffer.from(fields.exact(name).trimStart());
  return bytes.length > 0 ? bytes : undefined;
}

async function verify(context: PageContext): Promise<View> {
  const { operations, fields } = context;
  const message = await messageIn(fields, "message");
  if (!message) {
    const fault = callout(
      "bad",
      "There is no message. Paste one, or choose a file that holds one.",
    );
    return { ...page(context, fault), status: 400 };
  }
  const report = await operations.verify(message, await messageIn(fields, "original"));
  const broke = report.signatures.some(mayBeThePaste);
  const caution =
    "Copying and pasting can itself change spaces and accented letters. To be sure, save the message as a file, and choose that.";
  const pasted = broke && !fields.file("messageFile") && callout("idle", caution);
  return page(context, [reportCards(report), pasted]);
}

function mayBeThePaste(report: SignatureReport): boolean {
  if (report.result !== "fail" || !("remedy" in report)) return false;
  return [report, ...report.further].some((it) => !it.proved || it.relaxedSurvives === true);
}

function source(fields: Fields, name: string, label: string): Html {
  const pasted = fields.file(`${name}File`) ? "" : fields.exact(name);
  const echo = pasted.length > LONGEST_ECHO ? "" : pasted;
  return html`<label class="field">
      <span>${label}</span>
      <textarea name="${name}" rows="11" wrap="off" spellcheck="false">${echo}</textarea>
    </label>
    <label class="field">
      <span>Or its .eml file</span>
      <input type="file" name="${name}File" />
    </label>`;
}

function page({ csrf, fields }: PageContext, outcome?: Content): View {
  const lead =
    "Check the signatures of any message, and see why one broke. In Gmail, its source is under “Show original”.";
  const body = html`${heading("Verify a message", lead)} ${outcome}
    <form class="card stack" method="post" action="/verify" enctype="multipart/form-data">
      ${hidden({ csrf })} ${source(fields, "message", "The message as it arrived, header and body")}
      <details ${fields.text("original") && "open"}>
        <summary>Compare with the message as it was sent</summary>
        <div class="stack">${source(fields, "original", "The message as it was sent")}</div>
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
