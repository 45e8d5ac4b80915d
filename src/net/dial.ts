// net/ has the network plumbing that the protocols share: finding and dialling a host (this file),
// binding ports across a reload, TLS certificates, HTTP requests and serving, and OAuth2 tokens. It
// knows no mail protocol. Clients take their resolver and clock from a `Network`, put a time limit
// on every wait, and return an expected failure as a value.
import { connect, isIP, type Socket } from "node:net";
import { SECOND, formatDuration, type Clock } from "../base/clock.js";
import { causeOf, errorCode } from "../base/problem.js";
import type { Answer, Resolver } from "../dns/resolver.js";

interface DialTarget {
  /** Always an IP address. */
  readonly host: string;
  readonly port: number;
  readonly localAddress?: string;
}

/** Starts to connect, as `net.connect` does. */
export type Dial = (target: DialTarget) => Socket;

/** The dependencies of a network client. Tests pass in their own. */
export interface Network {
  readonly resolver: Resolver;
  readonly clock: Clock;
  readonly dial?: Dial;
  /** Aborting this closes every connection, including those still being made. */
  readonly signal?: AbortSignal;
}

const CONNECT_TIME = 30 * SECOND;

/**
 * The most addresses tried for one host. With more, a host that drops packets would hold up an
 * attempt for too long.
 */
const MOST_ADDRESSES = 3;

const STOPPING = "the relay is stopping";

const CAUSES: Readonly<Record<string, string>> = {
  EADDRNOTAVAIL: "this machine does not have the source address",
  ECONNRESET: "the connection was reset",
  EHOSTUNREACH: "there is no route to the host",
  ENETUNREACH: "there is no route to its network",
  EPIPE: "the connection was closed",
  ETIMEDOUT: "the connection timed out",
};

export function networkCause(error: unknown): string {
  return CAUSES[errorCode(error) ?? ""] ?? causeOf(error);
}

/** Looks up A and AAAA records and alternates them, so that both families get tried. */
export async function addressRecords(resolver: Resolver, name: string): Promise<Answer<string>> {
  const answers = await Promise.all([resolver.a(name), resolver.aaaa(name)]);
  const records = answers.flatMap((answer) => (answer.kind === "found" ? answer.records : []));
  if (records.length > 0) return { kind: "found", records: byTurns(records) };
  return answers.find(({ kind }) => kind === "failed") ?? answers[0];
}

function byTurns(addresses: readonly string[]): string[] {
  const four = addresses.filter((address) => isIP(address) === 4);
  const six = addresses.filter((address) => isIP(address) === 6);
  return addresses.flatMap((_, at) => [four[at] ?? [], six[at] ?? []].flat());
}

/**
 * Gives the addresses of a host that the settings name, or a string that says why there are none.
 */
export async function locate(resolver: Resolver, host: string): Promise<string[] | string> {
  if (isIP(host)) return [host];
  // RFC 6761 §6.3.
  if (host === "localhost") return ["127.0.0.1", "::1"];
  const answer = await (resolver.host?.(host) ?? addressRecords(resolver, host));
  if (answer.kind === "found") return byTurns(answer.records);
  return answer.kind === "failed" ? answer.cause : "DNS has no address for that name";
}

/** Picks the first few addresses, keeping to the family of the source address if there is one. */
export function reachableFrom(source: string | undefined, addresses: readonly string[]): string[] {
  const usable = addresses.filter((address) => !source || isIP(address) === isIP(source));
  return usable.slice(0, MOST_ADDRESSES);
}

/** Gives a connected socket, or a string that says why connecting failed. */
export function openSocket(network: Network, target: DialTarget): Promise<Socket | string> {
  const { clock, signal, dial = connect } = network;
  if (signal?.aborted) return Promise.resolve(STOPPING);
  return new Promise((resolve) => {
    const socket = dial(target);
    const fail = (cause: string): void => {
      cancel();
      socket.destroy();
      resolve(cause);
    };
    const stop = (): void => fail(STOPPING);
    const late = `no answer in ${formatDuration(CONNECT_TIME)}; a firewall may block the port`;
    const cancel = clock.after(CONNECT_TIME, () => fail(late));
    signal?.addEventListener("abort", stop);
    socket.on("error", (error) => fail(networkCause(error)));
    socket.once("close", () => signal?.removeEventListener("abort", stop));
    socket.once("connect", () => {
      cancel();
      resolve(socket.setNoDelay(true));
    });
  });
}
