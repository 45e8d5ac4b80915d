/** Delays closing until the work in progress has finished, and rejects work that starts later. */
export class Closing {
  #running = 0;
  #closed: Promise<void> | undefined;
  #whenIdle: (() => void) | undefined;

  async admit<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#closed) throw new Error("The queue is closed");
    this.#running += 1;
    try {
      return await work();
    } finally {
      if (--this.#running === 0) this.#whenIdle?.();
    }
  }

  close(finish: () => Promise<void>): Promise<void> {
    this.#closed ??= new Promise<void>((resolve) => {
      if (this.#running === 0) resolve();
      else this.#whenIdle = resolve;
    }).then(finish);
    return this.#closed;
  }
}
