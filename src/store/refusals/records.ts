/** Something that the relay refused: a connection, a login, or one recipient's mail. */
export interface RefusalRecord {
  /** When it last happened. */
  readonly at: number;
  readonly firstAt: number;
  /** How often the same client got the same reply for the same sender and recipient. */
  readonly count: number;
  readonly client: string;
  readonly user?: string;
  readonly tenant?: string;
  /** The envelope sender. Absent if the client was refused before it named one. */
  readonly sender?: string;
  readonly recipient?: string;
  /** The word that the log and the metrics use, such as `from-domain`. */
  readonly reason: string;
  readonly reply: string;
  /** Absent if the reply itself says what to do. */
  readonly remedy?: string;
}

export interface NewRefusal extends Omit<RefusalRecord, "at" | "firstAt"> {
  /** Whether the client is on no listed network and has not logged in. */
  readonly isStranger: boolean;
}

export interface FoundRefusals {
  /** From the newest. */
  readonly refusals: readonly RefusalRecord[];
  /** Present if older ones match too. */
  readonly moreRefusals?: true;
}

export interface RefusalHistory {
  add(refusals: readonly NewRefusal[], keepFor: number): Promise<void>;
  /** Finds refusals by sender, recipient or client address, among all or among a tenant's. */
  find(query: string, limit: number, tenant?: string): Promise<FoundRefusals>;
}
