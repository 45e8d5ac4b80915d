import type { Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import type { MilterAddress } from "../config/milter.js";
import type { Settings, SettingsInput } from "../config/schema.js";
import type { Endpoint } from "../config/values.js";
import type { Resolver } from "../dns/resolver.js";

export interface RelayOptions {
  /** Where to log, such as a pino logger. By default nothing is logged. */
  readonly log?: Log;
  /** The folder that paths in a settings object are relative to. By default, the working folder. */
  readonly folder?: string;
  /** The DNS resolver. By default, one that asks the servers in `dns.servers`. */
  readonly resolver?: Resolver;
  readonly clock?: Clock;
}

export interface Relay {
  /** The addresses that the relay listens on for SMTP, each with the port that it was given. */
  readonly addresses: readonly Endpoint[];
  /** Where the milter listens, if `milter` is set. */
  readonly milterAddress?: MilterAddress;
  /** Where the admin listener is, if `admin` is set. */
  readonly adminAddress?: Endpoint;
  /**
   * Reads the keys and certificates again, and applies new settings, or else the ones last given.
   * Resolves to any warnings. If something is wrong it rejects, and the old settings stay in force.
   */
  reload(settings?: string | SettingsInput): Promise<string[]>;
  /** Stops accepting, finishes what is in flight, and closes the queue. */
  stop(): Promise<void>;
}

/** Starts a relay from a settings file, or from an object with the same names and values. */
export async function startRelay(
  settings: string | SettingsInput,
  options: RelayOptions = {},
): Promise<Relay> {
  // These are loaded on demand, so that a program that only signs loads no server and no database.
  const [config, relays] = await Promise.all([
    import("../config/load.js"),
    import("../relay/relay.js"),
  ]);
  const read = (source: string | SettingsInput): Settings =>
    typeof source === "string"
      ? config.loadSettings(source)
      : config.parseSettings(source, options.folder);
  let current = settings;
  const reload = async (source = current): Promise<string[]> => {
    const warnings = await relay.reload(read(source));
    current = source;
    return warnings;
  };
  const relay = await relays.startRelay(read(settings), { ...options, reload });
  return {
    get addresses() {
      return relay.addresses;
    },
    milterAddress: relay.milterAddress,
    adminAddress: relay.adminAddress,
    reload,
    stop: () => relay.stop(),
  };
}
