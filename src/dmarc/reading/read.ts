// Finds the reports in a file or a message, whatever they are wrapped in.
import type { Body } from "../../message/body.js";
import { readAggregate } from "./aggregate.js";
import { examineMail } from "./mail.js";
import { MOST_UNPACKED, UnreadableReport, type AggregateRecord, type Report } from "./report.js";
import { readTls } from "./tls.js";
import { documentsIn, formatOf, headOf, type Bytes, type Document } from "./unpack.js";

const MOST_REFUSED = 20;

/** Takes the records of one aggregate report, one at a time. */
export interface RecordSink {
  add(record: AggregateRecord): void;
}

export type Reading<Sink> =
  | { readonly report: Report; readonly records: Sink }
  /** The cause, as a clause. */
  | { readonly refused: string };

/** Whether the bytes are a report or an archive by themselves, and so not a message. */
export async function isBare(input: Body): Promise<boolean> {
  return formatOf(await headOf(() => input.read())) !== undefined;
}

/** Yields nothing if the input holds no report. Rejects only if the input itself cannot be read. */
export async function* readReports<Sink extends RecordSink>(
  input: Body,
  newSink: () => Sink,
): AsyncGenerator<Reading<Sink>> {
  const whole: Bytes = () => input.read();
  const mail = (await isBare(input)) ? undefined : await examineMail(input);
  if (mail?.failure) yield { report: mail.failure, records: newSink() };
  const room = { left: MOST_UNPACKED };
  let refused = 0;
  for (const bytes of mail?.attachments ?? [whole]) {
    for await (const found of documentsIn(bytes, room)) {
      const result =
        found instanceof UnreadableReport ? refusal(found) : await readDocument(found, newSink());
      if (result) yield result;
      // One broken report does not hide the others, but a great many end the reading.
      if (result && "refused" in result && ++refused === MOST_REFUSED) return;
    }
  }
}

function readDocument<Sink extends RecordSink>(
  { format, text }: Document,
  records: Sink,
): Promise<Reading<Sink> | undefined> {
  const reading =
    format === "json" ? readTls(text()) : readAggregate(text(), (record) => records.add(record));
  return reading.then((report) => report && { report, records }, refusal);
}

function refusal(error: unknown): { refused: string } {
  if (error instanceof UnreadableReport) return { refused: error.message };
  throw error;
}
