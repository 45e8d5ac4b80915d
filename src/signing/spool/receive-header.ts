import { repairAddresses } from "../../message/address-repair.js";
import { repairFields } from "../../message/field-repair.js";
import { HeaderReader } from "../../message/header-reader.js";
import type { Header } from "../../message/header.js";
import { enforce, type MessageLimits } from "../../message/limits.js";
import type { Repair, Repairs } from "../../message/repair.js";

/**
 * Fields that are removed. Bcc would reveal blind copies, and only the final server may write
 * Return-Path (RFC 5321 §4.4).
 */
const PRIVATE_FIELDS = new Set(["bcc", "resent-bcc", "return-path"]);

export interface Received {
  readonly header: Header;
  /**
   * The body, still to be read. It can be read once, and throws `OverLimit` if the message is too
   * large.
   */
  readonly rest: AsyncIterable<Buffer>;
  /** The repairs that were made to the header. */
  readonly repairs: readonly Repair[];
  /**
   * The fields before any was changed or removed, and the repairs that were needed just to read
   * them.
   */
  readonly asReceived: { readonly header: Header; readonly repairs: readonly Repair[] };
}

/**
 * Reads a message up to the end of its header, and repairs the header's syntax. It never closes
 * `content`, because after a refusal the listener must still read the rest to stay in step with its
 * client.
 */
export async function receiveHeader(
  content: AsyncIterable<Buffer>,
  limits: MessageLimits,
): Promise<Received> {
  const source = content[Symbol.asyncIterator]();
  const repairs: Repairs = new Set();
  const reader = new HeaderReader(limits, repairs);
  let size = 0;
  const counted = (chunk: Buffer): Buffer => {
    enforce("messageSize", (size += chunk.length), limits);
    return chunk;
  };

  let bodyStart: Buffer | undefined;
  let ended = false;
  while (bodyStart === undefined) {
    const next = await source.next();
    ended = next.done === true;
    bodyStart = next.done ? reader.end() : reader.push(counted(next.value));
  }

  const asReceived = { header: reader.header(), repairs: [...repairs] };
  const header = repairReceived(asReceived.header, repairs);
  const rest = remainder(bodyStart, ended ? undefined : source, counted);
  return { header, rest, repairs: [...repairs], asReceived };
}

/** Removes the private fields, and repairs each of the others. */
export function repairReceived(header: Header, repairs: Repairs): Header {
  const kept = header.filter((field) => !PRIVATE_FIELDS.has(field.name));
  if (kept.length < header.length) repairs.add("private-field");
  return repairAddresses(repairFields(kept, "encode", repairs), repairs);
}

/**
 * Yields the body. This generator is not nested in its caller, because V8 would then make new
 * hidden classes for each message, and it collects those slowly.
 */
async function* remainder(
  first: Buffer,
  source: AsyncIterator<Buffer> | undefined,
  counted: (chunk: Buffer) => Buffer,
): AsyncGenerator<Buffer> {
  if (first.length > 0) yield first;
  if (!source) return;
  for (let next = await source.next(); !next.done; next = await source.next()) {
    yield counted(next.value);
  }
}
