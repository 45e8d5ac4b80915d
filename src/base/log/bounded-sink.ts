// Mail never waits for the log. When the log's reader stops reading, lines wait in memory up to a
// limit. Later lines are dropped and counted, and the count is logged once the reader is back.
import { SECOND, within, type Clock } from "../clock.js";

/** Where lines go. */
export interface Sink {
  write(line: string): void;
  /** The size of what has been written here and has not yet left the process. */
  backlog(): number;
  /** Resolves once the backlog has left, which may be never. */
  close(): Promise<void>;
}

const BACKLOG_LIMIT = 4 * 2 ** 20;
/** Errors get room above the limit, so that a flood of ordinary lines does not push them out. */
const ERROR_RESERVE = 2 ** 20;
const TIME_TO_FLUSH = 3 * SECOND;

export class BoundedSink {
  readonly #sink: Sink;
  readonly #clock: Clock;
  readonly #report: (dropped: number) => void;
  #dropped = 0;
  #cancelWatch: (() => void) | undefined;

  /** `report` logs the number of lines that were dropped. */
  constructor(sink: Sink, clock: Clock, report: (dropped: number) => void) {
    this.#sink = sink;
    this.#clock = clock;
    this.#report = report;
  }

  write(line: string, isError: boolean): void {
    const room = BACKLOG_LIMIT + (isError ? ERROR_RESERVE : 0);
    if (this.#sink.backlog() < room) return this.#sink.write(line);
    if (this.#dropped++ === 0) this.#watch();
  }

  /** Resolves to whether every waiting line was written within a few seconds. */
  async close(): Promise<boolean> {
    this.#cancelWatch?.();
    const hasRoom = this.#sink.backlog() < BACKLOG_LIMIT + ERROR_RESERVE;
    if (this.#dropped > 0 && hasRoom) this.#reportDropped();
    let flushed = false;
    const closing = this.#sink.close().then(() => (flushed = true));
    await within(this.#clock, TIME_TO_FLUSH, closing);
    return flushed;
  }

  #watch(): void {
    this.#cancelWatch = this.#clock.after(SECOND, () => {
      if (this.#sink.backlog() < BACKLOG_LIMIT) this.#reportDropped();
      else this.#watch();
    });
  }

  #reportDropped(): void {
    const dropped = this.#dropped;
    this.#dropped = 0;
    this.#report(dropped);
  }
}
