export interface MessageLimits {
  /** Bytes of header and body, as received. */
  readonly messageSize: number;
  /** Bytes of one header block, be it the message's or a part's. */
  readonly headerSize: number;
  readonly headerFields: number;
  readonly mimeDepth: number;
  readonly mimeParts: number;
}

const MIB = 1024 * 1024;

export const DEFAULT_LIMITS: MessageLimits = {
  messageSize: 50 * MIB,
  headerSize: MIB,
  headerFields: 5000,
  mimeDepth: 100,
  mimeParts: 10_000,
};

/** The default limits, for a message that may be of any size. */
export const ANY_SIZE: MessageLimits = { ...DEFAULT_LIMITS, messageSize: Infinity };

const EXCESSES: Readonly<Record<keyof MessageLimits, (value: number) => string>> = {
  messageSize: (value) => `The message is larger than ${value} bytes`,
  headerSize: (value) => `A header block is larger than ${value} bytes`,
  headerFields: (value) => `A header block has more than ${value} fields`,
  mimeDepth: (value) => `MIME parts are nested more than ${value} deep`,
  mimeParts: (value) => `The message has more than ${value} MIME parts`,
};

export class OverLimit extends Error {
  override name = "OverLimit";
  readonly limit: keyof MessageLimits;

  constructor(limit: keyof MessageLimits, limits: MessageLimits) {
    super(`${EXCESSES[limit](limits[limit])} (limits.${limit})`);
    this.limit = limit;
  }
}

export function enforce(limit: keyof MessageLimits, count: number, limits: MessageLimits): void {
  if (count > limits[limit]) throw new OverLimit(limit, limits);
}
