import { createInterface } from "node:readline";
import { Problem } from "../../base/problem.js";
import { note } from "../output.js";

export interface Question<T> {
  /** An explanation that is shown once, before the question, and only on a terminal. */
  readonly help: string;
  readonly text: string;
  /** The flag that gives the same answer on the command line. */
  readonly flag: string;
  /** The default, used for an empty answer. A question with no default must be answered. */
  readonly fallback?: string;
  /** Throws a Problem that says what is wrong with an answer. */
  readonly parse: (answer: string) => T;
}

export interface Prompter {
  ask<T>(question: Question<T>): Promise<T>;
  close(): void;
}

/** Asks on the terminal until an answer is good. Piped answers are taken one to a line. */
export function prompter(): Prompter {
  const terminal = process.stdin.isTTY === true;
  const reader = createInterface({ input: process.stdin, output: process.stderr, terminal });
  const lines = reader[Symbol.asyncIterator]();
  return {
    async ask({ help, text, flag, fallback, parse }) {
      if (terminal) for (const line of `\n${help}`.split("\n")) note(line);
      for (;;) {
        reader.setPrompt(`${text}${fallback ? ` [${fallback}]` : ""}: `);
        if (terminal) reader.prompt();
        const line = await lines.next();
        if (line.done && (terminal || fallback === undefined)) {
          throw new Problem(`No answer was given. Pass ${flag}.`);
        }
        try {
          return parse((line.done ? "" : line.value.trim()) || (fallback ?? ""));
        } catch (error) {
          if (!terminal || !(error instanceof Problem)) throw error;
          note(`  ${error.message}`);
        }
      }
    },
    close: () => reader.close(),
  };
}
