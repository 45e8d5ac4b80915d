// This folder has the domains that are kept in the store. An owner, who is a tenant or the operator,
// claims a name and gets a key. Once that key is seen in DNS the claim is verified, and it signs.
//
// - operations.ts is what the API, the console and the command call.
// - signing.ts answers `Directory.domain`, from a cache (cache.ts).
// - check.ts compares a claim with DNS, and moves its keys on (rotation.ts). watch.ts runs it in
//   the background.
//
// A claim is a value. To change one, read it, make a new one, and `save` that. The save fails if
// someone else changed the claim first, so no lock is held while DNS is asked.
import type { Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { Problem } from "../../base/problem.js";
import type { DirectorySettings } from "../../config/directory.js";
import type { Settings } from "../../config/schema.js";
import type { KeyMaker } from "../../keys/key-maker.js";
import type { SecretBox } from "../../keys/secret-box.js";
import type { DomainStore } from "../../store/domains/records.js";
import type { QueueAdmin } from "../../store/queue/queue-admin.js";

export type DomainsSettings = Pick<Settings, "domains" | "dns" | "rotation" | "webhooks"> & {
  readonly directory: DirectorySettings;
};

export interface DomainsContext {
  /** The settings now in force, and the box for their secret. */
  readonly current: () => { readonly settings: DomainsSettings; readonly box: SecretBox };
  readonly store: DomainStore;
  readonly queue: Pick<QueueAdmin, "oldestUse">;
  readonly keyMaker: KeyMaker;
  readonly hasTenant: (name: string) => Promise<boolean>;
  /** Called after a write that affects signing, so that this relay's next message sees it. */
  readonly onChange?: () => void;
  readonly clock: Clock;
  readonly log: Log;
}

type Reason =
  | "bad-name"
  | "needs-admin"
  | "not-found"
  | "exists"
  | "in-settings"
  | "not-verified"
  | "too-many"
  | "busy"
  | "wrong-secret";

/** An operation that is refused. `reason` is a fixed word, for programs. */
export class DomainProblem extends Problem {
  readonly reason: Reason;

  constructor(reason: Reason, message: string) {
    super(message);
    this.reason = reason;
  }
}
