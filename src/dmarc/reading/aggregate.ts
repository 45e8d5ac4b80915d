// Reads the XML of an aggregate report as it streams by, holding one record at a time. `sax` runs
// in its forgiving mode, because real reports have stray `<` and `&`, unclosed elements and
// wrappers. It never reads a DTD, so no entity that a report declares is expanded.
import sax from "sax";
import type { AuthResult } from "../../store/dmarc/records.js";
import { MOST_DEPTH, passes, tooDeep, UnreadableReport } from "./report.js";
import { reportedAddress, reportedCount, reportedDomain, reportedTime } from "./report.js";
import type { AggregateRecord, AggregateReport } from "./report.js";

const LONGEST_VALUE = 320;
/** No real tag is this long, and `sax` holds all the attributes of one in memory. */
const LONGEST_TAG = 256 * 1024;
const MOST_RESULTS = 10;

const POLICY_TAGS = ["p", "sp", "np", "pct", "testing", "adkim", "aspf"];
const HEADING_FIELDS = new Set(["org_name", "email", "report_id", "begin", "end"]);
const RECORD_FIELDS = new Set(["source_ip", "count", "header_from", "envelope_from"]);
const EVALUATED_FIELDS = new Set(["disposition", "dkim", "spf"]);
const RESULT_FIELDS = new Set(["domain", "selector", "result", "scope"]);

type Fields = Record<string, string | undefined>;

interface OpenRecord {
  readonly fields: Fields;
  readonly reasons: string[];
  readonly dkim: Fields[];
  readonly spf: Fields[];
}

/** Undefined if the XML is not a report. Rejects with `UnreadableReport` if it is a broken one. */
export async function readAggregate(
  text: AsyncIterable<string>,
  onRecord: (record: AggregateRecord) => void,
): Promise<AggregateReport | undefined> {
  const reader = new AggregateReader(onRecord);
  const parser = sax.parser(false, { lowercase: true });
  let silentFor = 0;
  parser.onopentag = ({ name }) => {
    silentFor = 0;
    reader.open(name.slice(name.indexOf(":") + 1));
  };
  parser.onclosetag = () => reader.close();
  parser.ontext = parser.oncdata = (piece) => {
    silentFor = 0;
    reader.text(piece);
  };
  for await (const chunk of text) {
    parser.resume().write(chunk);
    if ((silentFor += chunk.length) > LONGEST_TAG) {
      throw new UnreadableReport("it has a tag or a comment that is longer than 256 KiB");
    }
  }
  return reader.finish();
}

class AggregateReader {
  readonly #onRecord: (record: AggregateRecord) => void;
  readonly #path: string[] = [];
  readonly #heading: Fields = {};
  readonly #policy: Record<string, string> = {};
  #record: OpenRecord | undefined;
  #result: Fields = {};
  #text = "";
  #isReport = false;
  #firstFrom = "";
  #records = 0;
  #messages = 0;
  #passing = 0;

  constructor(onRecord: (record: AggregateRecord) => void) {
    this.#onRecord = onRecord;
  }

  open(name: string): void {
    const parent = this.#path.at(-1);
    // If the record before this one was left open, it ends here.
    if (name === "record" && this.#record) this.#endRecord();
    if (this.#path.push(name) > MOST_DEPTH) throw tooDeep();
    this.#text = "";
    if (name === "feedback" || name === "report_metadata") this.#isReport = true;
    if (name === "record") this.#record = { fields: {}, reasons: [], dkim: [], spf: [] };
    if (parent === "auth_results" && (name === "dkim" || name === "spf")) {
      const results = this.#record?.[name] ?? [];
      this.#result = {};
      if (results.length < MOST_RESULTS) results.push(this.#result);
    }
  }

  text(piece: string): void {
    if (this.#text.length >= LONGEST_VALUE) return;
    this.#text = (this.#text + piece).trimStart().slice(0, LONGEST_VALUE);
  }

  close(): void {
    const name = this.#path.pop() ?? "";
    const value = this.#text.trimEnd();
    this.#text = "";
    if (name === "record") this.#endRecord();
    else if (value !== "" && this.#record) this.#setInRecord(this.#record, name, value);
    else if (value !== "") this.#setInHeading(name, value);
  }

  finish(): AggregateReport | undefined {
    if (!this.#isReport) return undefined;
    // Part of a report must not be stored, or the whole would later be taken for a repeat.
    if (this.#record || (this.#path.includes("feedback") && this.#records === 0)) {
      throw new UnreadableReport("it is cut short");
    }
    const { org_name, email, report_id = "", domain, begin, end } = this.#heading;
    const about = reportedDomain(domain) || this.#firstFrom;
    if (about === "") throw new UnreadableReport("it names no domain");
    return {
      kind: "aggregate",
      reporter: org_name ?? reportedDomain(email),
      reportId: report_id.replace(/^<(.*)>$/, "$1"),
      domain: about,
      beginsAt: reportedTime(begin),
      endsAt: reportedTime(end),
      policy: this.#policy,
      messages: this.#messages,
      passing: this.#passing,
    };
  }

  #setInHeading(name: string, value: string): void {
    if (!this.#path.includes("policy_published")) {
      if (HEADING_FIELDS.has(name)) this.#heading[name] ??= value;
    } else if (name === "domain") this.#heading.domain ??= value;
    else if (POLICY_TAGS.includes(name)) this.#policy[name] ??= value.toLowerCase();
  }

  #setInRecord({ fields, reasons }: OpenRecord, name: string, value: string): void {
    const parent = this.#path.at(-1);
    if (RECORD_FIELDS.has(name)) fields[name] ??= value;
    else if (parent === "policy_evaluated" && EVALUATED_FIELDS.has(name)) {
      fields[name] ??= value.toLowerCase();
    } else if (parent === "reason" && name === "type") {
      if (reasons.length < MOST_RESULTS) reasons.push(value.toLowerCase());
    } else if ((parent === "dkim" || parent === "spf") && RESULT_FIELDS.has(name)) {
      this.#result[name] ??= value.toLowerCase();
    }
  }

  #endRecord(): void {
    const open = this.#record;
    this.#record = undefined;
    if (!open) return;
    this.#records += 1;
    // A receiver that saw no mail may send one record with nothing in it.
    if ((open.fields.count ?? open.fields.source_ip) === undefined) return;
    const { source_ip, count = "1", header_from, envelope_from } = open.fields;
    const { disposition = "none", dkim = "fail", spf = "fail" } = open.fields;
    const counted = reportedCount(count);
    if (counted === undefined) {
      throw new UnreadableReport(
        `the count of record ${this.#records} is not a number of messages`,
      );
    }
    const record = {
      sourceIp: reportedAddress(source_ip),
      count: counted,
      disposition,
      dkim,
      spf,
      reasons: open.reasons,
      headerFrom: reportedDomain(header_from),
      envelopeFrom: reportedDomain(envelope_from),
      dkimResults: open.dkim.flatMap(authResult),
      // DMARC uses the check of MAIL FROM, so that comes before any check of the HELO name.
      spfResults: open.spf.toSorted((a, b) => isHelo(a) - isHelo(b)).flatMap(authResult),
    };
    this.#firstFrom ||= record.headerFrom;
    this.#messages += counted;
    if (passes(record)) this.#passing += counted;
    this.#onRecord(record);
  }
}

const isHelo = ({ scope }: Fields): number => Number(scope === "helo");

function authResult({ domain: written, selector = "", result = "none" }: Fields): AuthResult[] {
  const domain = reportedDomain(written);
  if (!domain.includes(".")) return [];
  const named = /^[\w.-]{1,100}$/.test(selector) && { selector };
  return [{ domain, ...named, result: result.slice(0, 20) }];
}
