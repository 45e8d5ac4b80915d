// What `sealpost explain` runs. It wires submission to nothing: no port is opened, no delivery is
// started, and the store is only read.
import { randomBytes } from "node:crypto";
import { tmpdir } from "node:os";
import { systemClock as clock } from "../base/clock.js";
import { silentLog } from "../base/log/log.js";
import { Problem } from "../base/problem.js";
import type { Settings } from "../config/schema.js";
import { transportSettings } from "../delivery/from-settings.js";
import { RouteTable } from "../delivery/routing/route-table.js";
import { personalise } from "../feedback/personalise.js";
import type { GuardedSnapshot } from "../signing/guarded-snapshot.js";
import { Spools } from "../signing/spool/spool.js";
import type { SharedState } from "../store/state/records.js";
import type { Store } from "../store/store.js";
import { explainAsMilter } from "../submission/explain/as-milter.js";
import { explainAsRelay } from "../submission/explain/as-relay.js";
import type { Explanation, Question } from "../submission/explain/explanation.js";
import { loadWithGuard } from "./live-snapshot.js";

export type { Explanation, Question };

/** The store supplies revoked keys, stored domains and the suppression list. */
export async function explain(
  question: Question,
  as: "relay" | "milter",
  settings: Settings,
  store: Store,
): Promise<Explanation> {
  const loaded = await loadWithGuard(settings, clock, store.state);
  try {
    const snapshot = settings.directory ? await withStoredDomains(loaded, store) : loaded;
    // The data folder may not exist yet. A spool's file has no name, so none is left behind.
    const shared = { snapshot, spools: new Spools(tmpdir()), clock };
    if (as === "milter") {
      if (!settings.milter) throw new Problem("These settings have no milter section.");
      const lookup = (): never => {
        throw new TypeError("Explaining looks up no keys.");
      };
      const context = { ...shared, settings: settings.milter, lookup, isAlone: () => true };
      return await explainAsMilter(question, context);
    }
    const routes = new RouteTable(transportSettings(settings));
    const views = { ...store, state: withThrowawaySecret(store.state) };
    return await explainAsRelay(question, {
      ...shared,
      routing: (mail) => routes.place(mail),
      personalise: (mail) => personalise(mail, views),
    });
  } finally {
    await loaded.guard?.stop();
  }
}

async function withStoredDomains(
  snapshot: GuardedSnapshot,
  store: Store,
): Promise<GuardedSnapshot> {
  const { directoryForCommand } = await import("./stored-domains.js");
  return {
    ...snapshot,
    directory: directoryForCommand(snapshot, { store, clock, log: silentLog }),
  };
}

/** Feedback tokens store a secret if they find none. This hands them one, so that they never do. */
function withThrowawaySecret(state: SharedState): SharedState {
  const value = randomBytes(32).toString("base64");
  return { ...state, get: async (key) => (await state.get(key)) ?? { key, value, version: 1 } };
}
