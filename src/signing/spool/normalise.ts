// Spools a body and repairs it, so that no later server has a reason to change it. The body is
// scanned and hashed as it arrives. One that needs no repair is not read again before it is signed.
import { isAscii } from "node:buffer";
import { BodyHasher, type BodyHashKind } from "../../dkim/body-hash.js";
import { planRepair, type RepairOptions } from "../../message/body-repair.js";
import type { Body } from "../../message/body.js";
import type { Header } from "../../message/header.js";
import { toCrlf } from "../../message/line-ends.js";
import { CRLF, LF } from "../../message/octets.js";
import { mayHaveParts } from "../../message/outline.js";
import type { Repair, Repairs } from "../../message/repair.js";
import { spliceWithCrlf } from "../../message/rewrite.js";
import { Scan } from "../../message/scan.js";
import { claimsEightBit, encodingLabels } from "../../message/transfer-encoding.js";
import type { SpooledBody, SpoolMaker } from "./spool.js";

export interface NormaliseOptions extends RepairOptions {
  readonly spools: SpoolMaker;
  /**
   * The kinds of body hash that the signers will need. These are computed while the body is
   * spooled.
   */
  readonly hashes: readonly BodyHashKind[];
  /** Whether to keep the message without its repairs too, as the draft's `unrepaired`. */
  readonly keepUnrepaired?: boolean;
}

/** A repaired message, ready to be signed. */
export interface Draft {
  readonly header: Header;
  /** The body, which is empty or ends in CRLF. */
  readonly body: Body;
  /** Whether the body may differ from the one that was received. */
  readonly bodyChanged: boolean;
  /**
   * Whether the body still has 8-bit bytes, because of `eightBit: keep` or inside multipart/signed.
   */
  readonly eightBit: boolean;
  /** Whether the header still has 8-bit bytes, such as an address that is not ASCII. */
  readonly utf8Header: boolean;
  readonly repairs: readonly Repair[];
  /**
   * The message with only its line ends mended. Present if `keepUnrepaired` was set and SMTP can
   * carry it so. The caller disposes of both drafts.
   */
  readonly unrepaired?: Draft;
  bodyHash(kind: BodyHashKind): Promise<Buffer>;
  dispose(): void;
}

/** The result of one pass over a body: the spooled bytes, what the scan found, and the hashes. */
interface Pass {
  readonly body: SpooledBody;
  /** The size of the body before any missing final CRLF was added. */
  readonly receivedSize: number;
  readonly found: Scan;
  readonly hashes: Map<BodyHashKind, Buffer>;
}

/**
 * Spools and repairs a body, and updates the header to match. If it throws, there is nothing to
 * dispose of.
 */
export async function normalise(
  header: Header,
  rest: AsyncIterable<Buffer>,
  options: NormaliseOptions,
): Promise<Draft> {
  const repairs: Repairs = new Set();
  const first = await spool(rest, new Scan(mayHaveParts(header)), options);
  const { found, receivedSize } = first;
  if (found.bareLineEnd || receivedSize < first.body.size) repairs.add("line-ends");
  const doubtful = found.doubtfulField || encodingLabels(header).some(claimsEightBit);
  const asItCame = draft(header, first, first, repairs);
  if (!doubtful && !mustChange(found, options)) {
    return options.keepUnrepaired ? { ...asItCame, unrepaired: asItCame } : asItCame;
  }

  let last: Pass | undefined;
  let kept: Pass | undefined;
  try {
    const received = firstBytes(first.body, receivedSize);
    const plan = await planRepair(header, received, options, repairs);
    const unchanged = plan.splices.length === 0 && !found.bareLineEnd;
    last = unchanged
      ? first
      : await spool(spliceWithCrlf(received, plan.splices), new Scan(), options);
    const repaired = draft(plan.header, first, last, repairs);
    // A bare CR or LF in a binary part is content and not a line end, so SMTP cannot carry that
    // part unrepaired.
    const unfit = found.longLine || found.nul || (found.bareLineEnd && repairs.has("binary"));
    if (!options.keepUnrepaired || unfit) return repaired;
    kept = found.bareLineEnd ? await spool(toCrlf(received.read()), new Scan(), options) : first;
    return { ...repaired, unrepaired: draft(header, first, kept, new Set(asItCame.repairs)) };
  } catch (error) {
    last?.body.dispose();
    throw error;
  } finally {
    if (last !== first && kept !== first) first.body.dispose();
  }
}

function mustChange(found: Scan, { eightBit }: RepairOptions): boolean {
  const unwanted = found.eightBit && eightBit !== "keep";
  return unwanted || found.bareLineEnd || found.longLine || found.nul;
}

async function spool(
  chunks: AsyncIterable<Buffer>,
  found: Scan,
  options: NormaliseOptions,
): Promise<Pass> {
  const target = options.spools.create();
  const hashers = new Map(options.hashes.map((kind) => [kind, new BodyHasher(kind)]));
  let receivedSize = 0;
  let lastByte = LF;
  try {
    for await (const chunk of chunks) {
      for (const hasher of hashers.values()) hasher.update(chunk);
      found.push(chunk);
      if (mustChange(found, options)) hashers.clear();
      receivedSize += chunk.length;
      lastByte = chunk.at(-1) ?? lastByte;
      await target.write(chunk);
    }
    if (lastByte !== LF) {
      for (const hasher of hashers.values()) hasher.update(CRLF);
      await target.write(CRLF);
    }
    const hashes = new Map([...hashers].map(([kind, hasher]) => [kind, hasher.digest()]));
    return { body: await target.finish(), receivedSize, found: found.end(), hashes };
  } catch (error) {
    target.dispose();
    throw error;
  }
}

/**
 * The body without the final CRLF that spooling may have added. A binary part must be encoded from
 * exactly the bytes that were received.
 */
function firstBytes(body: Body, size: number): Body {
  return { size, read: (start, end = size) => body.read(start, Math.min(end, size)) };
}

function draft(header: Header, first: Pass, last: Pass, repairs: Repairs): Draft {
  const { body, found, hashes } = last;
  return {
    header,
    body,
    bodyChanged: last !== first || first.receivedSize < body.size,
    eightBit: found.eightBit,
    utf8Header: header.some((field) => !isAscii(field.raw)),
    repairs: [...repairs],
    async bodyHash(kind) {
      const hash = hashes.get(kind) ?? (await hashBody(body, kind));
      hashes.set(kind, hash);
      return hash;
    },
    dispose: () => body.dispose(),
  };
}

async function hashBody(body: Body, kind: BodyHashKind): Promise<Buffer> {
  const hasher = new BodyHasher(kind);
  for await (const chunk of body.read()) hasher.update(chunk);
  return hasher.digest();
}
