// Changing `directory.secret`, and noticing a wrong one.
import { reencrypted } from "./claim-keys.js";
import type { DomainsContext } from "./context.js";

const STEP = 50;

/** How many domains have their keys under which secret. */
export interface SecretUse {
  readonly current: number;
  /** Under a secret that is listed, but not first. */
  readonly older: number;
  /** Under a secret that is not listed. */
  readonly unreadable: number;
}

export async function secretUse({ store, current }: DomainsContext): Promise<SecretUse> {
  const use = { current: 0, older: 0, unreadable: 0 };
  for (const { secrets, count } of await store.countBySecret()) {
    const ids = await current().box.ids();
    if (secrets.some((id) => !ids.includes(id))) use.unreadable += count;
    else if (secrets.some((id) => id !== ids[0])) use.older += count;
    else use.current += count;
  }
  return use;
}

/** Puts every key that can be read under the first secret. It is safe to interrupt and repeat. */
export async function reencryptAll(context: DomainsContext, stopping?: AbortSignal): Promise<void> {
  const { store } = context;
  const { box } = context.current();
  const [first = ""] = await box.ids();
  for (let after = ""; !stopping?.aborted && box === context.current().box;) {
    const found = await store.notUnderSecret(first, after, STEP);
    const last = found.at(-1);
    if (!last) return;
    const claims = await Promise.all(found.map((claim) => reencrypted(box, claim)));
    if ((await store.save({ claims })) === "saved") after = last.id;
    context.onChange?.();
  }
}
