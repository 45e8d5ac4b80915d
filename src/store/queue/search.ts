// A search of a scheduled queue's due mail, for messages that should not wait for their turn.

/** Senders, by the address in From and by the envelope's. */
export interface Senders {
  readonly authors: readonly string[];
  /** Absent where only the author is compared. */
  readonly envelope?: readonly string[];
}

export type Wanted =
  /** Mail that was accepted by this time, and whose sender is still owed a delay warning. */
  | { readonly kind: "unwarned"; readonly acceptedBy: number }
  | { readonly kind: "other-senders"; readonly refused: Senders };

/** A position in a scheduled queue, which is ordered by due time and then by queue id. */
export interface QueueCursor {
  readonly dueAt: number;
  readonly queueId: string;
}

export interface QueueSearch {
  readonly wanted: Wanted;
  readonly limit: number;
  readonly after?: QueueCursor;
}

export interface QueueMatches {
  readonly queueIds: readonly string[];
  /** Where to go on from. Absent at the end of the due mail. */
  readonly next?: QueueCursor;
}

export function isAmong({ authors, envelope }: Senders, author: string, sender: string): boolean {
  return authors.includes(author) && (envelope?.includes(sender) ?? true);
}
