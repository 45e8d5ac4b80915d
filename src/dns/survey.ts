// Asks each of a zone's own name servers for a record. A resolver shows only one server's answer,
// possibly from its cache, while a receiver may reach any of the servers.
import { SECOND } from "../base/clock.js";
import type { DnsSettings } from "../config/dns.js";
import { lineage } from "../message/domain.js";
import { createResolver, recordsOf, SILENCE, type Answer, type ZoneResolver } from "./resolver.js";

interface NameServer {
  readonly name: string;
  /** IPv4 first, which every machine can reach. */
  readonly addresses: readonly string[];
}

export interface Zone {
  readonly name: string;
  readonly servers: readonly NameServer[];
  /** The longest that a resolver may remember "no such record" (RFC 2308 §5). */
  readonly negativeTtl: number | undefined;
}

/** One server's answer for one name. */
export interface Sighting {
  /** Absent where it was the resolver that answered. */
  readonly server?: string;
  /** The name asked for, or the one that its aliases lead to. */
  readonly name: string;
  readonly answer: Answer<string>;
}

export interface Views {
  readonly sightings: readonly Sighting[];
  /** The name's own zone, then those of its aliases. */
  readonly zones: readonly Zone[];
  /** Set if the zone's own servers could not be asked and the resolver answered. It says why. */
  readonly indirect?: string | undefined;
}

/** One round of checks. It caches zones, answers and silent servers, so open one for each round. */
export interface Survey {
  readonly resolver: ZoneResolver;
  /** The TXT records of a name on each authoritative server, with CNAMEs followed. */
  txt(name: string): Promise<Views>;
  zoneOf(name: string): Promise<Zone | undefined>;
}

export type SurveySettings = Pick<DnsSettings, "servers" | "authoritative" | "authoritativePort">;

const MOST_ALIASES = 8;
const MOST_SERVERS = 13;
const STOPPED = { kind: "failed", cause: "the check was stopped" } as const;

/** Once the signal aborts, every look-up fails at once. */
export function openSurvey(settings: SurveySettings, signal?: AbortSignal): Survey {
  const opened: ZoneResolver[] = [];
  const open = (servers: SurveySettings["servers"]): ZoneResolver => {
    const resolver = createResolver(servers);
    opened.push(resolver);
    return stoppable(resolver, signal);
  };
  signal?.addEventListener("abort", () => opened.forEach((one) => one.cancel()), { once: true });

  const resolver = open(settings.servers);
  const zoneOf = zoneFinder(resolver);
  const ask = serverAsker(remembered((host) => open([{ host, port: settings.authoritativePort }])));

  const viaResolver = async (name: string, zones: Zone[], indirect?: string): Promise<Views> => ({
    sightings: [{ name, answer: await resolver.txt(name) }],
    zones,
    indirect,
  });

  const follow = async (name: string, chain: readonly string[]): Promise<Views> => {
    if (chain.includes(name) || chain.length > MOST_ALIASES) {
      const answer = { kind: "failed", cause: "its CNAME records form a loop" } as const;
      return { sightings: [{ name, answer }], zones: [] };
    }
    const zone = await zoneOf(name);
    if (!settings.authoritative) return viaResolver(name, zone ? [zone] : []);
    if (!zone) return viaResolver(name, [], `no name servers were found for ${name}`);
    const replies = await Promise.all(zone.servers.map((server) => ask(server, name)));
    const sightings = replies.filter((reply) => typeof reply !== "string");
    const targets = new Set(replies.filter((reply) => typeof reply === "string"));
    if (targets.size === 0 && sightings.every(({ answer }) => answer.kind === "failed")) {
      return viaResolver(
        name,
        [zone],
        `no name server of ${zone.name} answered. If a firewall is the reason, set dns.authoritative to false`,
      );
    }
    const further = await Promise.all([...targets].map((next) => follow(next, [...chain, name])));
    return {
      sightings: [...sightings, ...further.flatMap((views) => views.sightings)],
      zones: [zone, ...further.flatMap((views) => views.zones)],
      indirect: further.find((views) => views.indirect)?.indirect,
    };
  };

  return { resolver, zoneOf, txt: remembered((name) => follow(name, [])) };
}

function remembered<T>(compute: (key: string) => T): (key: string) => T {
  const known = new Map<string, T>();
  return (key) => {
    const value = known.get(key) ?? compute(key);
    known.set(key, value);
    return value;
  };
}

function stoppable(resolver: ZoneResolver, signal: AbortSignal | undefined): ZoneResolver {
  const unless = <T>(lookUp: () => Promise<Answer<T>>): Promise<Answer<T>> =>
    signal?.aborted ? Promise.resolve(STOPPED) : lookUp();
  return {
    txt: (name) => unless(() => resolver.txt(name)),
    mx: (name) => unless(() => resolver.mx(name)),
    a: (name) => unless(() => resolver.a(name)),
    aaaa: (name) => unless(() => resolver.aaaa(name)),
    ns: (name) => unless(() => resolver.ns(name)),
    cname: (name) => unless(() => resolver.cname(name)),
    ptr: (name) => unless(() => resolver.ptr(name)),
    soa: (name) => unless(() => resolver.soa(name)),
    cancel: () => resolver.cancel(),
  };
}

/** The zone of a name is the nearest name at or above it that has NS records of its own. */
function zoneFinder(resolver: ZoneResolver): Survey["zoneOf"] {
  const serverNamed = remembered(async (name): Promise<NameServer> => {
    const answers = await Promise.all([resolver.a(name), resolver.aaaa(name)]);
    return { name, addresses: answers.flatMap((answer) => recordsOf(answer).slice(0, 2)) };
  });

  const zoneAt = remembered(async (name): Promise<Zone | "none" | "failed" | "silent"> => {
    const ns = await resolver.ns(name);
    if (ns.kind === "failed") return ns.cause === SILENCE ? "silent" : "failed";
    // For a CNAME, a resolver gives the name servers of its target. The name itself is not a zone.
    if (ns.kind !== "found" || (await resolver.cname(name)).kind === "found") return "none";
    const names = ns.records.map((server) => server.toLowerCase()).toSorted();
    const servers = await Promise.all(names.slice(0, MOST_SERVERS).map(serverNamed));
    const [soa] = recordsOf(await resolver.soa(name));
    return { name, servers, negativeTtl: soa && soa.minttl * SECOND };
  });

  return async (name) => {
    // The last label is a top-level domain, whose servers hold no records of ours.
    for (const candidate of lineage(name).slice(0, -1)) {
      const zone = await zoneAt(candidate);
      if (typeof zone !== "string") return zone;
      // A failure at the name itself may only mean a CNAME into a broken zone, so go on upward. A
      // failure higher up may hide the real zone, and its parent's servers would deny every record.
      if (zone === "silent" || (zone === "failed" && candidate !== name)) return undefined;
    }
    return undefined;
  };
}

/** Gives what a server holds at a name, or the target where that is an alias. */
function serverAsker(
  resolverAt: (address: string) => ZoneResolver,
): (server: NameServer, name: string) => Promise<Sighting | string> {
  // Remember servers that never answer, so that behind a firewall each domain does not wait again.
  const silent = new Set<string>();
  const heard = new Set<string>();
  return async ({ name: server, addresses }, name) => {
    let answer: Answer<string> = {
      kind: "failed",
      cause: addresses.length > 0 ? SILENCE : "it has no address",
    };
    for (const address of addresses.filter((one) => heard.has(one) || !silent.has(one))) {
      // An authoritative server does not follow an alias out of its zone, so we do.
      const alias = await resolverAt(address).cname(name);
      if (alias.kind !== "failed") heard.add(address);
      if (alias.kind === "found") return (alias.records[0] ?? "").toLowerCase();
      answer = alias.kind === "failed" ? alias : await resolverAt(address).txt(name);
      if (answer.kind !== "failed") break;
      if (answer.cause === SILENCE) silent.add(address);
    }
    return { server, name, answer };
  };
}
