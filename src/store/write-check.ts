// Checks that the queue can store mail, by writing to it. A read would prove nothing, because a
// full or read-only disk still answers reads.
import { randomBytes, randomUUID } from "node:crypto";
import { MINUTE } from "../base/clock.js";
import type { Call } from "./engines/operations.js";
import { STORED_CHUNK } from "./queue/sql/contents.js";

/** The key in shared state that the check writes. */
export const WRITE_CHECK_KEY = "health";

export class WriteCheck {
  readonly #call: Call;
  #mailFailed = false;

  constructor(call: Call) {
    this.#call = call;
  }

  /** Passes on the result of a commit, and notes whether it failed. */
  watch(commit: Promise<boolean>): Promise<boolean> {
    commit.catch(() => (this.#mailFailed = true));
    return commit;
  }

  /**
   * A small write may fit on a disk that has just refused a message, so after a failed commit the
   * check writes a whole chunk. It does not wait for real mail to succeed, because a load balancer
   * sends none to a relay that is not ready.
   */
  async run(): Promise<void> {
    if (this.#mailFailed) {
      const id = randomUUID();
      await this.#call("stageChunk", { body_id: id, start: 0, bytes: randomBytes(STORED_CHUNK) });
      await this.#call("dropBodies", [id]);
      this.#mailFailed = false;
    }
    await this.#call("putState", WRITE_CHECK_KEY, "", { keepFor: MINUTE });
  }
}
