// Keeps memory low while a large message streams. A buffer is freed only when V8 collects, and V8
// first lets tens of megabytes of used buffers pile up in each thread. So streaming code reports
// the bytes that it has used, and this asks for a minor collection, which takes about a
// millisecond.
import { createRequire } from "node:module";

type Collect = (options: { type: "minor" }) => void;

const COLLECT_EVERY = 4 * 2 ** 20;

let spent = 0;
let collect: Collect | undefined;

export function reclaimAfter(bytes: number): void {
  spent += bytes;
  if (spent < COLLECT_EVERY) return;
  spent = 0;
  (collect ??= collector())({ type: "minor" });
}

/**
 * The flag exposes `gc` only to contexts made after it is set. If this fails, V8 collects as usual.
 */
function collector(): Collect {
  // Loaded here, since node:v8 would slow the start of every command.
  const require = createRequire(import.meta.url);
  const { setFlagsFromString } = require("node:v8") as typeof import("node:v8");
  const { runInNewContext } = require("node:vm") as typeof import("node:vm");
  setFlagsFromString("--expose-gc");
  return (runInNewContext("globalThis.gc") as Collect | undefined) ?? (() => {});
}
