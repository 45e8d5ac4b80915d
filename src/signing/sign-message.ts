import { tmpdir } from "node:os";
import { Problem } from "../base/problem.js";
import type { Signer } from "../dkim/sign.js";
import { chunksOf, type MessageSource } from "../message/body.js";
import { type Header, serializeHeader } from "../message/header.js";
import { ANY_SIZE, OverLimit } from "../message/limits.js";
import type { Repair } from "../message/repair.js";
import { makeDraft } from "./make-draft.js";
import { signDraft } from "./sign-draft.js";
import { memorySpools } from "./spool/memory-spool.js";
import { receiveHeader } from "./spool/receive-header.js";
import { Spools } from "./spool/spool.js";

export interface SignOptions {
  /**
   * `keep` leaves 8-bit text as it is. A server that converts it later will break the signature.
   */
  readonly eightBit?: "convert" | "keep";
  /** The time of signing, in milliseconds. */
  readonly now?: number;
  /** Called before the first chunk is yielded, with the signed header and the list of repairs. */
  readonly onSigned?: (header: Header, repairs: readonly Repair[]) => void;
}

/**
 * How many messages are being signed now. If there are several, the thread pool shares the work.
 */
let underWay = 0;

/**
 * Repairs a message of any size, signs it once for each signer, and yields it in chunks. This
 * serves the `sign` command and the library, which bring their own keys. Nothing is yielded until
 * signing is complete, so a failure to sign never leaves half a message behind.
 */
export async function* signMessage(
  message: MessageSource,
  signers: Signer | readonly Signer[],
  { eightBit = "convert", now = Date.now(), onSigned }: SignOptions = {},
): AsyncGenerator<Buffer> {
  const all = [signers].flat();
  const [first] = all;
  if (!first) throw new Problem("There is no key to sign with. Give at least one.");
  const content = chunksOf(message);
  const whole = typeof message === "string" || message instanceof Uint8Array;
  underWay += 1;
  try {
    const received = await receiveHeader(content, ANY_SIZE);
    requireOneFrom(received.header, received.repairs);
    const spools = whole ? memorySpools : new Spools(tmpdir());
    const options = { spools, eightBit, now, limits: ANY_SIZE, domain: first.domain };
    const draft = await makeDraft(received, { ...options, signers: all });
    try {
      const { fields } = await signDraft(draft, all, { now, alone: underWay === 1 });
      const signed = [...fields, ...draft.header];
      onSigned?.(signed, draft.repairs);
      yield serializeHeader(signed);
      yield* draft.body.read();
    } finally {
      draft.dispose();
    }
  } catch (error) {
    throw error instanceof OverLimit
      ? new Problem(`${error.message}, so it was not signed.`, { cause: error })
      : error;
  } finally {
    underWay -= 1;
    await content.return(undefined);
  }
}

/**
 * A signature must cover From (RFC 6376 §5.4), and a second From could deceive the reader (§8.15).
 */
function requireOneFrom(header: Header, repairs: readonly Repair[]): void {
  const count = header.filter((field) => field.name === "from").length;
  if (count > 1) throw new Problem(`The message has ${count} From fields. Leave only one.`);
  if (count === 1) return;
  const cutShort = header.length === 0 || repairs.includes("missing-separator");
  const advice = cutShort
    ? "A message starts with its header, which ends at the first line that is not `Name: value`."
    : "Add one, such as `From: ann@example.com`.";
  throw new Problem(`The message has no From field, and a signature must cover one. ${advice}`);
}
