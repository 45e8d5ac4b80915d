// A buffer's memory is freed only when V8 next collects, and V8 lets tens of megabytes of spent
// buffers pile up in each thread first. So whatever streams a large message says how much it has
// used, and a minor collection, which takes about a millisecond, is asked for in good time.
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

/** The flag shows `gc` only to contexts that are made later. Where it fails, V8 keeps its own pace. */
function collector(): Collect {
  // Loaded here, since node:v8 would slow the start of every command.
  const require = createRequire(import.meta.url);
  const { setFlagsFromString } = require("node:v8") as typeof import("node:v8");
  const { runInNewContext } = require("node:vm") as typeof import("node:vm");
  setFlagsFromString("--expose-gc");
  return (runInNewContext("globalThis.gc") as Collect | undefined) ?? (() => {});
}
