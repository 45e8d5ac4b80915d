/** Lets work that has begun finish before something is closed, and turns away work that is late. */
export class Closing {
  #inHand = 0;
  #closed: Promise<void> | undefined;
  #whenIdle: (() => void) | undefined;

  async admit<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#closed) throw new Error("The queue is closed");
    this.#inHand += 1;
    try {
      return await work();
    } finally {
      if (--this.#inHand === 0) this.#whenIdle?.();
    }
  }

  close(finish: () => Promise<void>): Promise<void> {
    this.#closed ??= new Promise<void>((resolve) => {
      if (this.#inHand === 0) resolve();
      else this.#whenIdle = resolve;
    }).then(finish);
    return this.#closed;
  }
}
