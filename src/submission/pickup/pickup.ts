// Watches the drop folder, and decides which file is taken when. Users take turns, so that one who
// drops thousands of messages does not hold up another. Only files with our kind of name are ever
// opened or removed.
import { lstat, opendir, unlink } from "node:fs/promises";
import { join } from "node:path";
import { DAY, MINUTE, repeat, SECOND, type Service } from "../../base/clock.js";
import { RepeatLimiter } from "../../base/log/repeats.js";
import { causeOf, errorCode } from "../../base/problem.js";
import { Refusal } from "../../message/smtp-reply.js";
import { parseDropName, type DropState } from "./drop-file.js";
import { NotMail } from "./read-drop.js";
import { take, type PickupContext, type Waiting } from "./take.js";

const POLL_INTERVAL = 250;
/** While there is a backlog, the folder is listed again this often, to find other users' mail. */
const LONGEST_ROUND = SECOND;
/** Files that are taken together share one sync of the queue. */
const AT_ONCE = 8;
const LONGEST_WAIT = MINUTE;

/** How long a file that is not waiting mail is kept. A `tmp` file this old has lost its writer. */
const KEPT_FOR = { tmp: 2 * DAY, refused: 7 * DAY };

interface Entry extends Waiting {
  readonly state: DropState;
  readonly uid: number;
  failures: number;
  /** When to look at the file next, by the monotonic clock. */
  dueAt: number;
}

export function startPickup(context: PickupContext): Service {
  const pickup = new Pickup(context);
  const poll = (stopping: AbortSignal): Promise<void> => pickup.drain(stopping);
  return repeat(context.clock, POLL_INTERVAL, poll, (error) => pickup.cannotList(error));
}

class Pickup {
  readonly #context: PickupContext;
  readonly #repeats: RepeatLimiter;
  /** The files that the last listing found, by their paths. */
  #entries = new Map<string, Entry>();

  constructor(context: PickupContext) {
    this.#context = context;
    this.#repeats = new RepeatLimiter(context.clock);
  }

  async drain(stopping: AbortSignal): Promise<void> {
    const { clock, settings } = this.#context;
    while (!stopping.aborted) {
      const folder = settings().sendmail?.drop;
      if (folder === undefined) return;
      await this.#list(folder);
      const began = clock.monotonic();
      const due = inTurns([...this.#entries.values()].filter(({ dueAt }) => dueAt <= began));
      if (due.length === 0) return;
      for (let at = 0; at < due.length && !stopping.aborted; at += AT_ONCE) {
        await Promise.all(due.slice(at, at + AT_ONCE).map((entry) => this.#visit(entry)));
        if (clock.monotonic() - began > LONGEST_ROUND) break;
      }
    }
  }

  cannotList(error: unknown): void {
    const folder = this.#context.settings().sendmail?.drop;
    const line = this.#repeats.admit("folder", { folder, cause: causeOf(error) });
    if (line) this.#context.log.error(line, "cannot read the drop folder");
  }

  async #list(folder: string): Promise<void> {
    const entries = new Map<string, Entry>();
    for await (const { name } of await opendir(folder, { bufferSize: 256 })) {
      const parsed = parseDropName(name);
      if (!parsed) continue;
      const file = join(folder, name);
      const known = this.#entries.get(file);
      // This owner decides only whose turn it is. Rights follow the owner of the opened file.
      const uid = (known ?? (await lstat(file).catch(() => undefined)))?.uid;
      if (uid === undefined) continue;
      entries.set(file, known ?? { ...parsed, folder, uid, failures: 0, dueAt: 0 });
    }
    this.#entries = entries;
  }

  async #visit(entry: Entry): Promise<void> {
    const { clock } = this.#context;
    const file = join(entry.folder, `${entry.id}.${entry.state}`);
    try {
      if (entry.state === "mail") {
        await take(entry, this.#context);
      } else {
        const left = (await lstat(file)).ctimeMs + KEPT_FOR[entry.state] - clock.now();
        entry.dueAt = clock.monotonic() + left;
        if (left <= 0) await unlink(file);
      }
    } catch (error) {
      entry.dueAt = clock.monotonic() + Math.min(SECOND * 2 ** entry.failures++, LONGEST_WAIT);
      this.#logFailure(entry, file, error);
    }
  }

  /**
   * A file that is not mail is left where it is. It may be real mail to which a backup has made a
   * second link, and then it is sent once that link is gone.
   */
  #logFailure({ uid, failures }: Entry, file: string, error: unknown): void {
    // Submission has logged a refusal already, and a file that is gone needs no word.
    if (error instanceof Refusal || errorCode(error) === "ENOENT") return;
    const isNotMail = error instanceof NotMail;
    if (isNotMail && failures > 1) return;
    const line = this.#repeats.admit(`${uid}`, { file, uid, cause: causeOf(error) });
    if (line && isNotMail) this.#context.log.warn(line, "ignoring a file in the drop folder");
    else if (line) this.#context.log.error(line, "cannot take local mail");
  }
}

/** Orders files so that each user's oldest comes first, then each user's second, and so on. */
function inTurns(entries: readonly Entry[]): Entry[] {
  const counts = new Map<number, number>();
  return entries
    .toSorted((a, b) => (a.id < b.id ? -1 : 1))
    .map((entry) => {
      const turn = counts.get(entry.uid) ?? 0;
      counts.set(entry.uid, turn + 1);
      return { entry, turn };
    })
    .toSorted((a, b) => a.turn - b.turn)
    .map(({ entry }) => entry);
}
