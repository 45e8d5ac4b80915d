// What an import tells its user. Whatever is dropped from the old configuration gets a finding.
import { Problem } from "../base/problem.js";

export interface Place {
  readonly file: string;
  readonly line: number;
}

export interface Finding extends Place {
  /** `differs`: Sealpost will not do what OpenDKIM did. `note`: for information only. */
  readonly kind: "differs" | "note";
  readonly message: string;
}

export class Findings {
  readonly #found = new Map<string, Finding>();

  /**
   * Keeps only the first finding for each line and `topic`, since a line may affect many domains.
   */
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
