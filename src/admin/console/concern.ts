// One line of the overview's list of what needs attention.
export interface Concern {
  /** `idle` is a note: nothing is known to be wrong, but the overview cannot vouch for it. */
  readonly tone: "bad" | "warn" | "idle";
  readonly title: string;
  /** What a server said, word for word. */
  readonly reply?: string;
  readonly advice: string;
  readonly link?: { readonly to: string; readonly label: string };
}
