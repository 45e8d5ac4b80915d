// Finds a TXT record's TTL with a query of our own, since Node's resolver does not report it.
import { randomInt } from "node:crypto";
import { connect } from "node:net";
import dns2 from "dns2";
import { SECOND } from "../base/clock.js";
import type { Survey, SurveySettings } from "./survey.js";

const { Packet } = dns2;
const TIMEOUT = 3 * SECOND;

/** The TTL in milliseconds, from the zone's own servers. Undefined if none of them answers. */
export async function recordTtl(
  survey: Survey,
  { authoritative, authoritativePort }: SurveySettings,
  name: string,
): Promise<number | undefined> {
  const servers = authoritative ? (await survey.zoneOf(name))?.servers : undefined;
  for (const host of servers?.flatMap(({ addresses }) => addresses.slice(0, 1)) ?? []) {
    const ttls = await ask(host, authoritativePort, name).catch(() => []);
    if (ttls.length > 0) return Math.max(...ttls) * SECOND;
  }
  return undefined;
}

/** Asks over TCP, where any key fits. RFC 1035 §4.2.2: each message is preceded by its length. */
async function ask(host: string, port: number, name: string): Promise<number[]> {
  const query = new Packet();
  query.header.id = randomInt(0x10000);
  query.questions.push(new Packet.Question(name, Packet.TYPE.TXT, Packet.CLASS.IN));
  const bytes = query.toBuffer();
  const socket = connect({ host, port, signal: AbortSignal.timeout(TIMEOUT) });
  socket.write(Buffer.concat([Buffer.of(bytes.length >> 8, bytes.length & 0xff), bytes]));
  let reply = Buffer.alloc(0);
  for await (const chunk of socket as AsyncIterable<Buffer>) {
    reply = Buffer.concat([reply, chunk]);
    if (reply.length > 2 && reply.length >= 2 + reply.readUInt16BE()) break;
  }
  return Packet.parse(reply.subarray(2)).answers.map(({ ttl }) => ttl);
}
