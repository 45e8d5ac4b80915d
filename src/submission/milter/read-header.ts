import type { Header, HeaderField } from "../../message/header.js";
import { OverLimit, type MessageLimits } from "../../message/limits.js";
import type { MilterMessage } from "../../milter/contract.js";

export const RESULTS_FIELD = "authentication-results";

export interface ReadHeader {
  /** The fields as the MTA sent them, as far as the limits allow. */
  readonly fields: Header;
  readonly size: number;
  /** Present if the header is past a limit. */
  readonly excess?: OverLimit;
  /** How many Authentication-Results fields there are, counting those past the limit. */
  readonly resultFields: number;
}

/** Reads the whole header, and keeps no more of it than the limits allow. */
export async function readHeader(
  message: MilterMessage,
  limits: MessageLimits,
): Promise<ReadHeader> {
  const fields: HeaderField[] = [];
  let excess: OverLimit | undefined;
  let size = 0;
  let resultFields = 0;
  await message.readHeader((field) => {
    if (field.name === RESULTS_FIELD) resultFields += 1;
    if (excess) return;
    size += field.raw.length;
    if (size > limits.headerSize) excess = new OverLimit("headerSize", limits);
    else if (fields.length === limits.headerFields) excess = new OverLimit("headerFields", limits);
    else fields.push(field);
  });
  return { fields, size, excess, resultFields };
}
