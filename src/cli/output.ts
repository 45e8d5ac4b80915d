// Results go to standard output, and everything else to standard error.
import { printable } from "../base/log/printable.js";

export function print(text = ""): void {
  process.stdout.write(`${text}\n`);
}

/** Writes to standard output, and waits until it is written. False if the reader has gone. */
export function written(output: string | Buffer): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(output, (error) => resolve(!error)));
}

/** Prints progress, a warning or advice to standard error. */
export function note(text = ""): void {
  process.stderr.write(`${text}\n`);
}

/** Formats rows as aligned columns. Cells may hold text from mail, so they are made printable. */
export function formatTable(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells) {
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  }
  const pad = (cell: string, column: number): string => cell.padEnd(widths[column] ?? 0);
  return cells.map((row) => row.map(pad).join("  ").trimEnd()).join("\n");
}

/** Marks the command's result as negative: it ran, and the answer is no. */
export function negativeResult(): void {
  process.exitCode = 1;
}

/** The command's name, for advice that can be pasted. When run by npm, it is not on the PATH. */
export function invocation(): string {
  return process.env.npm_execpath ? "npx sealpost" : "sealpost";
}
