// A mailbox that we are logged in to. Messages are known by UID, within the folder last opened.
import type { ImapFlow, SearchObject } from "imapflow";
import { MINUTE, formatDuration, type Clock } from "../base/clock.js";
import { printable } from "../base/log/printable.js";
import { ImapFailure, imapCause, libraryError } from "./failure.js";

interface Fetched {
  readonly bytes: Buffer;
  /** Whether the message is longer than was asked for. */
  readonly truncated: boolean;
}

const COMMAND_TIME = 2 * MINUTE;
const LOGOUT_TIME = 2000;

/** Every method but `close` has a time limit, and rejects only with an ImapFailure. */
export class ImapSession {
  readonly #client: ImapFlow;
  readonly #clock: Clock;
  readonly #server: string;

  constructor(client: ImapFlow, clock: Clock, server: string) {
    this.#client = client;
    this.#clock = clock;
    this.#server = server;
  }

  /** The folders that the server marks as junk (RFC 6154), or that have a usual name for it. */
  async junkFolders(): Promise<string[]> {
    const all = await this.#run("list the folders", () => this.#client.list());
    return all.filter(({ specialUse }) => specialUse === "\\Junk").map(({ path }) => path);
  }

  /** UIDs keep their meaning for as long as `uidValidity` stays the same (RFC 9051 §2.3.1.1). */
  async openFolder(folder: string): Promise<{ uidValidity: string; uidNext: number }> {
    const open = (): ReturnType<ImapFlow["mailboxOpen"]> => this.#client.mailboxOpen(folder);
    const { uidValidity, uidNext } = await this.#run(`open the folder ${printable(folder)}`, open);
    return { uidValidity: String(uidValidity), uidNext };
  }

  /** Returns the UIDs that match, oldest first. */
  async search(query: SearchObject): Promise<number[]> {
    const uids = await this.#run("search", () => this.#client.search(query, { uid: true }));
    return uids.toSorted((a, b) => a - b);
  }

  /** Fetches the first bytes of a message without marking it as read. Undefined if it is gone. */
  async fetch(uid: number, mostBytes: number): Promise<Fetched | undefined> {
    const query = { source: { maxLength: mostBytes + 1 } };
    const found = await this.#run("fetch a message", () =>
      this.#client.fetchAll(String(uid), query, { uid: true }),
    );
    const source = found.find((each) => each.uid === uid && each.source)?.source;
    return source && { bytes: source.subarray(0, mostBytes), truncated: source.length > mostBytes };
  }

  /** Sets a flag, such as `\Seen`. */
  async flag(uid: number, flag: string): Promise<void> {
    await this.#run("mark a message", () =>
      this.#client.messageFlagsAdd(String(uid), [flag], { uid: true }),
    );
  }

  /**
   * Deletes a message. Without UIDPLUS it is only flagged, because a plain EXPUNGE would also
   * remove what others flagged.
   */
  async remove(uid: number): Promise<void> {
    if (!this.#client.capabilities.has("UIDPLUS")) return this.flag(uid, "\\Deleted");
    await this.#run("delete a message", () =>
      this.#client.messageDelete(String(uid), { uid: true }),
    );
  }

  async close(): Promise<void> {
    const cancel = this.#clock.after(LOGOUT_TIME, () => this.#client.close());
    await this.#client.logout().catch(() => {});
    cancel();
    this.#client.close();
  }

  /**
   * Runs a command with uniform errors. imapflow throws for some failures, and returns `false` or
   * nothing for others.
   */
  async #run<T>(what: string, command: () => Promise<T | false | undefined>): Promise<T> {
    let late: string | undefined;
    const cancel = this.#clock.after(COMMAND_TIME, () => {
      late = `no answer in ${formatDuration(COMMAND_TIME)}`;
      this.#client.close();
    });
    try {
      const result = await command();
      if (result !== false && result !== undefined) return result;
      throw new Error(this.#client.usable ? "the server refused" : "the connection was closed");
    } catch (thrown) {
      const error = libraryError(thrown);
      const text = `Cannot ${what} at ${this.#server}: ${late ?? imapCause(error)}.`;
      throw new ImapFailure(error.mailboxMissing ? "refused" : "unavailable", text);
    } finally {
      cancel();
    }
  }
}
