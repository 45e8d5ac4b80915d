import type { DestinationFailure, RecipientResult } from "./agents/agent.js";

/** An agent's results for one message, and what they say about the destination as a whole. */
export interface Attempt {
  /** One for each recipient of the claim, in the same order. */
  readonly results: readonly RecipientResult[];
  /** The server that accepted the message, or else the last that was tried. */
  readonly peer?: string;
  /** Whether every server that accepted the message also took its DSN parameters. */
  readonly dsnPassedOn: boolean;
  readonly failure?: DestinationFailure;
  /** After an unclear refusal, the longest that the message may wait for its next attempt. */
  readonly retryWithin?: number;
}

export function attemptOf(results: readonly RecipientResult[]): Attempt {
  const accepted = results.filter(({ kind }) => kind === "accepted");
  const failure = results.find((result) => result.failure)?.failure;
  return {
    results,
    peer: (accepted[0] ?? results.findLast(({ peer }) => peer))?.peer,
    dsnPassedOn: accepted.length > 0 && accepted.every(({ dsnPassedOn }) => dsnPassedOn),
    // A destination that has just accepted mail is not down.
    failure: failure?.kind === "down" && accepted.length > 0 ? undefined : failure,
  };
}
