import { createInterface } from "node:readline";
import { Problem } from "../../base/problem.js";
import { note } from "../output.js";

interface Question<T> {
  readonly text: string;
  /** The flag that answers it without being asked. */
  readonly flag: string;
  /** Taken for an empty answer. Where there is none, an answer is needed. */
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
    async ask({ text, flag, fallback, parse }) {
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
