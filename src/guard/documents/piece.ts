// What a reader of documents gives, and the bound on how much it may unpack.
import { Unreadable, type UnreadableReason } from "../tally.js";

/** A reader accounts for all of a document: what is neither text nor a file is reported as unread. */
export type Piece =
  | { readonly kind: "text"; readonly text: string }
  | { readonly kind: "file"; readonly name: string; readonly bytes: Buffer }
  | { readonly kind: "unread"; readonly reason: UnreadableReason };

/** Separates values, so that no number runs on into the next value or takes it as its label. */
export const BETWEEN_VALUES = ";\n";

/** How many more bytes one part may expand to, through all of its layers. */
export interface Room {
  left: number;
}

export function spend(room: Room, bytes: number): void {
  room.left -= bytes;
  if (room.left < 0) throw new Unreadable("expansion");
}
