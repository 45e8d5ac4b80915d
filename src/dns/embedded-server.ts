// A DNS server on loopback for the demo and for tests. It answers from its own records alone.
import { once } from "node:events";
import type { Socket } from "node:net";
import dns2 from "dns2";
import type { Service } from "../base/clock.js";
import { errorCode } from "../base/problem.js";
import type { Endpoint } from "../config/values.js";
import { lineage } from "../message/domain.js";
import { splitTxt } from "./record-formats.js";
import type { MxRecord } from "./resolver.js";

const { Packet } = dns2;

type OneOrMore<T> = T | readonly T[];

/** What one name holds. */
export interface NameRecords {
  /** Each string is one record, and is split at 255 bytes as it is served. */
  readonly txt?: OneOrMore<string>;
  readonly a?: OneOrMore<string>;
  readonly aaaa?: OneOrMore<string>;
  readonly mx?: OneOrMore<MxRecord>;
  readonly ns?: OneOrMore<string>;
  readonly ptr?: OneOrMore<string>;
  readonly cname?: string;
  /** `minimum` is the negative-cache time, in seconds as on the wire. */
  readonly soa?: { readonly primary: string; readonly minimum: number };
  /** Makes every query for the name fail in this way. */
  readonly failure?: "servfail" | "refused" | "silence" | undefined;
}

interface DnsServer extends Service {
  /** For `createResolver([endpoint])`. UDP and TCP share the port. */
  readonly endpoint: Endpoint;
  /** Replaces the types that are given, and keeps the name's others. */
  set(name: string, records: NameRecords): void;
  /** Afterwards the name does not exist, unless there are names under it. */
  remove(name: string): void;
}

interface Options extends Partial<Endpoint> {
  readonly records?: Readonly<Record<string, NameRecords>>;
  /** Told of each question, such as `("example.com", "MX")`. */
  readonly onQuery?: (name: string, type: string) => void;
}

type Names = ReadonlyMap<string, NameRecords>;

const RCODE = { servfail: 2, nxdomain: 3, refused: 5 };
const LONGEST_CHAIN = 16;

const keyOf = (name: string): string => name.toLowerCase().replace(/\.$/, "");

export async function startDnsServer(options: Options = {}): Promise<DnsServer> {
  const { host = "127.0.0.1", port = 0, records = {}, onQuery } = options;
  const names = new Map(Object.entries(records).map(([name, held]) => [keyOf(name), held]));
  const listener = await listen({ host, port }, (request, send) => {
    const [question] = request.questions;
    if (!question) return;
    const type = Object.entries(Packet.TYPE).find(([, code]) => code === question.type)?.[0];
    onQuery?.(keyOf(question.name), type ?? String(question.type));
    const response = new Packet();
    const { id, rd } = request.header;
    response.header = new Packet.Header({ id, rd, qr: 1, aa: 1, ra: 1 });
    response.questions = [question];
    // Only the UDP `send` returns a promise. It rejects if the client has gone, which is harmless.
    if (fill(response, names, question)) Promise.resolve(send(response)).catch(() => {});
  });
  return {
    ...listener,
    set: (name, held) => void names.set(keyOf(name), { ...names.get(keyOf(name)), ...held }),
    remove: (name) => void names.delete(keyOf(name)),
  };
}

/** Fills in the response, following CNAMEs among our names. Gives false if none is to be sent. */
function fill(response: dns2.Packet, names: Names, question: dns2.Packet.Question): boolean {
  const { type } = question;
  let { name } = question;
  while (response.answers.length < LONGEST_CHAIN) {
    const held = names.get(keyOf(name));
    if (held?.failure === "silence") return false;
    if (held?.failure) {
      response.header.rcode = RCODE[held.failure];
    } else if (held?.cname !== undefined && type !== Packet.TYPE.CNAME) {
      response.answers.push(...resources(name, Packet.TYPE.CNAME, held));
      name = held.cname;
      continue;
    } else if (held) {
      response.answers.push(...resources(name, type, held));
    } else if (![...names.keys()].some((other) => lineage(other).includes(keyOf(name)))) {
      // RFC 8020: a name with others under it exists, though it holds nothing.
      response.header.rcode = RCODE.nxdomain;
    }
    break;
  }
  return true;
}

/** Records are served with a TTL of 0, so that a change shows at once. */
function resources(name: string, type: number, held: NameRecords): dns2.Packet.Resource[] {
  const common = { name, type, class: Packet.CLASS.IN, ttl: 0 };
  return dataOf(type, held).map((data) => new Packet.Resource({ ...common, ...data }));
}

function dataOf(type: number, held: NameRecords): Partial<dns2.Packet.Resource>[] {
  const { txt = [], a = [], aaaa = [], mx = [], ns = [], ptr = [], cname, soa } = held;
  const timers = { serial: 1, refresh: 3600, retry: 600, expiration: 86_400 };
  switch (type) {
    case Packet.TYPE.TXT:
      return [txt].flat().map((value) => ({ data: splitTxt(value) }));
    case Packet.TYPE.A:
      return [a].flat().map((address) => ({ address }));
    case Packet.TYPE.AAAA:
      return [aaaa].flat().map((address) => ({ address }));
    case Packet.TYPE.MX:
      return [mx].flat();
    case Packet.TYPE.NS:
      return [ns].flat().map((server) => ({ ns: server }));
    case Packet.TYPE.PTR:
      return [ptr].flat().map((domain) => ({ domain }));
    case Packet.TYPE.CNAME:
      return cname === undefined ? [] : [{ domain: cname }];
    case Packet.TYPE.SOA:
      return soa ? [{ ...timers, ...soa, admin: soa.primary }] : [];
    default:
      return [];
  }
}

/** Listens on UDP and TCP, because a client repeats its query over TCP for a long record. */
async function listen(
  wanted: Endpoint,
  handle: dns2.DnsHandler,
): Promise<Service & { endpoint: Endpoint }> {
  const { host } = wanted;
  const udp = dns2.createUDPServer({ type: host.includes(":") ? "udp6" : "udp4" });
  const tcp = dns2.createTCPServer(handle);
  const clients = new Set<Socket>();
  udp.on("request", handle);
  tcp.on("connection", (client: Socket) => {
    clients.add(client.once("close", () => clients.delete(client)));
  });
  let stopped: Promise<unknown> | undefined;
  const stop = async (): Promise<void> => {
    stopped ??= Promise.all([once(udp.close(), "close"), once(tcp.close(), "close")]);
    for (const client of clients) client.destroy();
    await stopped;
  };
  try {
    await once(udp.bind(wanted.port, host), "listening");
    const { port } = udp.address();
    await once(tcp.listen(port, host), "listening");
    return { endpoint: { host, port }, stop };
  } catch (error) {
    await stop();
    // The port that was free for UDP may be taken for TCP.
    if (wanted.port === 0 && errorCode(error) === "EADDRINUSE") return listen(wanted, handle);
    throw error;
  }
}
