// The members of a zip archive, which Office, OpenDocument and XPS files also are. Sections are those
// of PKWARE's APPNOTE. The directory is walked here because the guard must also learn what an
// extractor passes over: a repeated name, a false size, and bytes that no entry accounts for.
import { inflateRawSync } from "node:zlib";
import { errorCode } from "../../base/problem.js";
import { Unreadable } from "../tally.js";
import { BETWEEN_VALUES, spend, type Piece, type Room } from "./piece.js";

const MOST_MEMBERS = 10_000;
export const STORED = 0;
export const DEFLATED = 8;
/** In a 32-bit field: the value is in the Zip64 record. */
const IN_ZIP64 = 0xffff_ffff;
/** A data descriptor may follow a member (§4.3.9). */
const LONGEST_DESCRIPTOR = 24;

interface Entry {
  readonly name: string;
  readonly comment: string;
  readonly encrypted: boolean;
  readonly method: number;
  /** Where its local header starts, and where its packed bytes start and end. */
  readonly offset: number;
  readonly start: number;
  readonly end: number;
}

/** One member is unpacked at a time, and one that cannot be read does not hide the others. */
export function* zipPieces(archive: Buffer, room: Room): Generator<Piece> {
  const { entries, start, comment } = readDirectory(archive);
  // Search names without their extensions, which would make a number look like an identifier.
  const names = entries.flatMap(({ name }) => name.replace(/\.\w{1,8}$/, "").split("/"));
  const comments = [comment, ...entries.map((entry) => entry.comment)].filter(Boolean);
  const isPackage = entries.some(({ name }) => /^(?:\[Content_Types\]\.xml|mimetype)$/.test(name));
  // In an Office package, skip long hexadecimal names: the program made them, not the user.
  const typed = isPackage ? names.filter((name) => !/^[\dA-F-]{24,}$/i.test(name)) : names;
  yield { kind: "text", text: [...new Set(typed), ...comments].join(BETWEEN_VALUES) };
  if (hasUnlistedBytes(entries, start)) yield { kind: "unread", reason: "damaged" };
  for (const entry of entries) {
    if (entry.end > entry.start) yield unpack(archive, entry, room);
  }
}

/** Lists the members without unpacking any. Throws if the archive is damaged. */
export function readDirectory(archive: Buffer): {
  entries: Entry[];
  start: number;
  comment: string;
} {
  const last = archive.lastIndexOf("PK\x05\x06");
  if (last < 0) throw new Unreadable("damaged");
  let start = archive.readUInt32LE(last + 16);
  // §4.3.15: the locator of the Zip64 record comes just before the last record.
  if (hasSignature(archive, last - 20, "PK\x06\x07")) {
    start = readUInt64(archive, readUInt64(archive, last - 12) + 48);
  }
  const entries: Entry[] = [];
  let at = start;
  while (hasSignature(archive, at, "PK\x01\x02")) {
    const { entry, next } = readEntry(archive, at);
    if (entries.push(entry) > MOST_MEMBERS) throw new Unreadable("expansion");
    at = next;
  }
  if (at !== last && !hasSignature(archive, at, "PK\x06\x06")) throw new Unreadable("damaged");
  return { entries, start, comment: archive.toString("utf8", last + 22).replaceAll("\0", "") };
}

/** §4.3.12 has the entry, and §4.3.7 the local header that it points at. */
function readEntry(archive: Buffer, at: number): { entry: Entry; next: number } {
  const nameEnd = at + 46 + archive.readUInt16LE(at + 28);
  const extraEnd = nameEnd + archive.readUInt16LE(at + 30);
  const next = extraEnd + archive.readUInt16LE(at + 32);
  // §4.5.3: the Zip64 field holds those of the two sizes and the offset that did not fit, in order.
  const wide = zip64Values(archive.subarray(nameEnd, extraEnd));
  const [, packedSize = 0, offset = 0] = [24, 20, 42]
    .map((field) => archive.readUInt32LE(at + field))
    .map((value) => (value === IN_ZIP64 ? wide.shift() : value));
  if (!hasSignature(archive, offset, "PK\x03\x04")) throw new Unreadable("damaged");
  const start = offset + 30 + archive.readUInt16LE(offset + 26) + archive.readUInt16LE(offset + 28);
  const entry = {
    name: archive.toString("utf8", at + 46, nameEnd),
    comment: archive.toString("utf8", extraEnd, next),
    encrypted: (archive.readUInt16LE(at + 8) & 1) === 1,
    method: archive.readUInt16LE(at + 10),
    offset,
    start,
    end: start + packedSize,
  };
  return { entry, next };
}

function zip64Values(extra: Buffer): number[] {
  for (let at = 0; at + 4 <= extra.length; at += 4 + extra.readUInt16LE(at + 2)) {
    if (extra.readUInt16LE(at) !== 1) continue;
    const length = Math.min(extra.readUInt16LE(at + 2) >> 3, 3);
    return Array.from({ length }, (_, index) => readUInt64(extra, at + 4 + 8 * index));
  }
  return [];
}

/** Looks for bytes that no entry covers. An unlisted member is still sent, and can be unpacked. */
function hasUnlistedBytes(entries: readonly Entry[], directory: number): boolean {
  let covered = 0;
  for (const { offset, end } of entries.toSorted((a, b) => a.offset - b.offset)) {
    if (offset - covered > LONGEST_DESCRIPTOR) return true;
    covered = Math.max(covered, end);
  }
  return directory - covered > LONGEST_DESCRIPTOR;
}

/** Inflates a member until it ends or `room` runs out. Its declared size is not trusted. */
function unpack(archive: Buffer, entry: Entry, room: Room): Piece {
  const { name, method } = entry;
  if (entry.encrypted) return { kind: "unread", reason: "encrypted" };
  if (method !== STORED && method !== DEFLATED) return { kind: "unread", reason: "format" };
  let bytes = archive.subarray(entry.start, entry.end);
  spend(room, 0);
  try {
    if (method === DEFLATED) bytes = inflateRawSync(bytes, { maxOutputLength: room.left + 1 });
  } catch (error) {
    if (errorCode(error) === "ERR_BUFFER_TOO_LARGE") throw new Unreadable("expansion");
    return { kind: "unread", reason: "damaged" };
  }
  spend(room, bytes.length);
  return { kind: "file", name, bytes };
}

function hasSignature(archive: Buffer, at: number, signature: string): boolean {
  return at >= 0 && archive.toString("latin1", at, at + 4) === signature;
}

function readUInt64(bytes: Buffer, at: number): number {
  return Number(bytes.readBigUInt64LE(at));
}
