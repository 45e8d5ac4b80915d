import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import { MINUTE, SECOND } from "../../../src/base/clock.js";
import { decodeWords } from "../../../src/message/encoded-words.js";
import { adminOn } from "../../support/admin.js";
import { testDns, zoneOf } from "../../support/dns.js";
import { fakeClock } from "../../support/fake-clock.js";
import { relayHome } from "../../support/relay.js";
import { scriptedServer } from "../../support/scripted-server.js";

export const SPF = "v=spf1 ip4:8.8.4.0/24 -all";
export const DMARC = "v=DMARC1; p=reject; rua=mailto:reports@example.com";

async function webhookReceiver() {
  const byId = new Map<unknown, any>();
  const server = createServer((request, response) => {
    json(request).then(
      (event) => (byId.set(request.headers["webhook-id"], event), response.end()),
      () => response.destroy(),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
  return { url, events: () => [...byId.values()] };
}

function readMail(bytes: Buffer) {
  const raw = bytes.toString();
  const end = raw.indexOf("\r\n\r\n");
  const header = raw.slice(0, end).replace(/\r\n(?=[ \t])/g, "");
  const field = (name: string) => new RegExp(`^${name}: (.*)`, "m").exec(header)?.[1] ?? "";
  const text = raw.slice(end).replaceAll("=\r\n", "").replaceAll("=3D", "=");
  const subject = decodeWords(field("Subject")).replace("[Sealpost] ", "");
  return { id: field("Message-ID"), subject, header, text, bytes };
}

/** A relay with sound records, whose alerts go to a webhook, and by a route of their own to `pager`. */
export async function alertScene(settings: object = {}, alerts: object = {}) {
  const clock = fakeClock();
  const [upstream, pager, hook] = [
    await scriptedServer(),
    await scriptedServer(),
    await webhookReceiver(),
  ];
  const dns = await testDns(zoneOf("example.com"));
  const secret = `whsec_${Buffer.alloc(32, 1).toString("base64")}`;
  const home = relayHome(upstream.port, {
    dns: dns.settings,
    routes: { pager: { upstream: { url: pager.url, tls: "none" } } },
    alerts: { to: "admin@example.net", route: "pager", ...alerts },
    webhooks: { ops: { url: hook.url, secret, events: ["alert.raised", "alert.cleared"] } },
    ...settings,
  });
  for (const [name, txt] of Object.entries(home.dns)) dns.set(name, { txt });
  dns.set("example.com", { txt: SPF });
  dns.set("_dmarc.example.com", { txt: DMARC });

  // Delivery is at least once, and the clock's jumps can cut an attempt short, so copies count as one.
  const mails = () => [
    ...new Map(
      pager.messages.map(({ bytes }) => readMail(bytes)).map((it) => [it.id, it]),
    ).values(),
  ];
  /** Moves the clock on in steps until something holds. */
  const until = (holds: () => unknown, step = 5 * SECOND) =>
    expect.poll(async () => (await clock.advance(step), holds()), { interval: 15 }).toBeTruthy();
  let read = 0;
  return {
    clock,
    upstream,
    dns,
    home,
    mails,
    until,
    events: hook.events,
    start: async () => {
      const relay = await adminOn(home, { clock });
      const domain = async () => (await relay.ask("GET /api/domains")).body.domains[0];
      if (home.settings.dns.checkKeys !== false) {
        await expect.poll(async () => (await domain()).spf.state).not.toBe("unchecked");
      }
      return { ...relay, domain, open: async () => (await relay.ask("GET /api/alerts")).body.open };
    },
    /** Lets this much time pass, and then waits for the next mail. */
    nextMail: async (after = 0) => {
      await clock.advance(after);
      await until(() => mails().length > read);
      return mails()[read++];
    },
    /** Lets several rounds pass, and expects that they send nothing. */
    expectQuiet: async (span = 10 * MINUTE) => {
      const end = clock.now() + span;
      await until(() => clock.now() >= end, span / 20);
      expect(
        mails()
          .slice(read)
          .map(({ subject }) => subject),
      ).toEqual([]);
    },
  };
}
