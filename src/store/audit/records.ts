import type { Listing, PageRequest } from "../paging.js";

/** One change that an operator or a tenant made, or one login to the console. */
export interface AuditEntry {
  readonly at: number;
  /** The name of the token, the address of the person, or the user who ran the command. */
  readonly by: string;
  /** Set if a tenant's token made the change. */
  readonly tenant?: string;
  readonly via: "console" | "api" | "command";
  /** The IP address that the request came from. Empty for a command. */
  readonly client: string;
  /** The route or the command, such as `POST /api/queue/hold`. */
  readonly action: string;
  /** What the request named, such as queue ids or a filter. */
  readonly target: string;
  readonly result: string;
}

export type NewAuditEntry = Omit<AuditEntry, "at">;

export interface AuditLog {
  add(entry: NewAuditEntry): Promise<void>;
  /** Lists the entries that contain `search`, in any letter case, from the newest. */
  list(search: string, page: PageRequest): Promise<Listing<AuditEntry>>;
}
