// Results go to standard output, and everything else to standard error.
import { printable } from "../base/log/printable.js";

export function print(text = ""): void {
  process.stdout.write(`${text}\n`);
}

/** Waits for the reader. False where it has gone. */
export function written(output: string | Buffer): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(output, (error) => resolve(!error)));
}

/** Progress, warnings and advice. */
export function note(text = ""): void {
  process.stderr.write(`${text}\n`);
}

/** Rows as aligned columns. Cells may hold text from mail. */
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

/** How this user runs us, for advice that can be pasted. Under npm the command is on no path. */
export function invocation(): string {
  return process.env.npm_execpath ? "npx sealpost" : "sealpost";
}
