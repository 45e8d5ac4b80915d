import { statfsSync } from "node:fs";
import { SECOND, type Clock } from "../base/clock.js";

/** A message may be on disk three times at once: as received, as repaired, and in the queue. */
const COPIES_IN_FLIGHT = 3;

/** Watches the free space under a folder, asking the system at most once a second. */
export class DiskRoom {
  readonly #folder: string;
  readonly #clock: Clock;
  #free = Number.POSITIVE_INFINITY;
  #measuredAt = Number.NEGATIVE_INFINITY;

  constructor(folder: string, clock: Clock) {
    this.#folder = folder;
    this.#clock = clock;
  }

  /** Whether the bytes in flight can be stored, and still leave `reserve` free. */
  holds(bytesInFlight: number, reserve: number): boolean {
    if (this.#clock.monotonic() - this.#measuredAt >= SECOND) {
      const { bavail, bsize } = statfsSync(this.#folder);
      this.#free = bavail * bsize;
      this.#measuredAt = this.#clock.monotonic();
    }
    return this.#free >= reserve + COPIES_IN_FLIGHT * bytesInFlight;
  }
}
