// A spool for a message that the caller already has in memory, where writing a file would save
// nothing.
import { joined, memoryBody } from "../../message/body.js";
import type { Spool, SpoolMaker } from "./spool.js";

export const memorySpools: SpoolMaker = {
  create(): Spool {
    const pieces: Buffer[] = [];
    const dispose = (): void => void pieces.splice(0);
    return {
      write(chunk) {
        const longer = adjoin(pieces.at(-1), chunk);
        if (longer) pieces.pop();
        pieces.push(longer ?? chunk);
      },
      async finish() {
        return { dispose, ...memoryBody(joined(pieces)) };
      },
      dispose,
    };
  },
};

/**
 * Joins two chunks without copying, if they are next to each other in one buffer. The chunks of a
 * body that needs no repair always are.
 */
function adjoin(first: Buffer | undefined, second: Buffer): Buffer | undefined {
  if (first?.buffer !== second.buffer || first.byteOffset + first.length !== second.byteOffset) {
    return undefined;
  }
  return Buffer.from(first.buffer, first.byteOffset, first.length + second.length);
}
