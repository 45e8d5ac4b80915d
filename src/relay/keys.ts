// Wires key rotation, and the watch on the keys' DNS records.
import { watchKeyRecords, type KeyWatch } from "../keys/key-watch.js";
import { startRotation, type Rotation } from "../keys/rotation/service.js";
import type { RelayContext } from "./context.js";
import type { LiveSnapshot } from "./live-snapshot.js";

export interface KeyServices {
  readonly keyWatch: KeyWatch;
  readonly rotation: Rotation;
}

export function startKeyServices(context: RelayContext, live: LiveSnapshot): KeyServices {
  const { snapshot, lifecycle, reloader } = context;
  const keyWatch = lifecycle.add(
    watchKeyRecords({
      ...context,
      current: () => ({ keys: snapshot().keyring.keys, dns: snapshot().settings.dns }),
    }),
  );
  const reloadKeys = async (domains: ReadonlySet<string>): Promise<void> => {
    await reloader.exclusively(() => live.reloadKeys(domains));
    keyWatch.followReload();
  };
  const rotation = lifecycle.add(startRotation({ ...context, current: snapshot, reloadKeys }));
  reloader.afterReload(() => keyWatch.followReload());
  reloader.afterReload(() => rotation.refresh());
  return { keyWatch, rotation };
}
