/** The fixed cost of one trial, in bytes hashed. It equals about one RSA verification. */
const OVERHEAD = 64 * 1024;

/** Limits a search by bytes hashed, not by time, so that every machine gives the same answer. */
export class Budget {
  #left: number;

  constructor(bytes: number) {
    this.#left = bytes;
  }

  /** Deducts the cost of one trial. Returns false if too little is left. */
  spend(bytes: number): boolean {
    if (bytes + OVERHEAD > this.#left) return false;
    this.#left -= bytes + OVERHEAD;
    return true;
  }
}
