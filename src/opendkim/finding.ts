// What an import has to tell its user. Nothing in the old configuration is dropped without one.
import { Problem } from "../base/problem.js";

export interface Place {
  readonly file: string;
  readonly line: number;
}

export interface Finding extends Place {
  /** `differs`: Sealpost will not do what OpenDKIM did. `note`: worth knowing, and no more. */
  readonly kind: "differs" | "note";
  readonly message: string;
}

export class Findings {
  readonly #found = new Map<string, Finding>();

  /** One line may bear on a thousand domains, so it keeps only its first finding on a `topic`. */
  differs(place: Place, message: string, topic = message): void {
    this.#add({ kind: "differs", file: place.file, line: place.line, message }, topic);
  }

  note(place: Place, message: string): void {
    this.#add({ kind: "note", file: place.file, line: place.line, message }, message);
  }

  #add(finding: Finding, topic: string): void {
    const id = `${where(finding)} ${topic}`;
    if (!this.#found.has(id)) this.#found.set(id, finding);
  }

  list(): Finding[] {
    const all = [...this.#found.values()];
    return all.toSorted((a, b) => a.file.localeCompare(b.file) || a.line - b.line);
  }
}

export function where({ file, line }: Place): string {
  return `${file}, line ${line}`;
}

export function problemAt(place: Place, message: string): Problem {
  return new Problem(`${where(place)}: ${message}`);
}
