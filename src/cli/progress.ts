import { note } from "./output.js";

/** Fewer items than this are done before anyone would wonder. */
const MANY = 10;

/** Reports on long work. A terminal gets one line that changes, and a log gets a line for each tenth. */
export function progress(what: string): (done: number, total: number) => void {
  return (done, total) => {
    if (total < MANY) return;
    const line = `${done} of ${total} ${what}`;
    const tenth = (count: number): number => Math.floor((10 * count) / total);
    if (process.stderr.isTTY) process.stderr.write(`\r${line}${done === total ? "\n" : ""}`);
    else if (tenth(done) > tenth(done - 1)) note(line);
  };
}
