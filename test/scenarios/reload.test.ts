import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import {
  listenerSettings,
  listenersWithFakeService,
} from "../submission/fake-submission-service.js";
import { certificateAuthority } from "../support/certificates.js";
import { drained } from "../support/outcomes.js";
import { freePort } from "../support/ports.js";
import { letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { dial, greet } from "../support/smtp-dialogue.js";

const host = "127.0.0.1";
const at = (port: number) => `${host}:${port}`;
const REPORTS = "fbl@example.com";
const reportsOn = (port: number) => ({ address: at(port), recipients: REPORTS });
const linksOn = (port: number) => ({ address: at(port), url: "https://mail.example.com/u" });

test("under load, a refused reload sends no mail to its upstream", async () => {
  const [old, next] = [await scriptedServer(), await scriptedServer()];
  const home = relayHome(old.port);
  const { cert, key } = certificateAuthority().issue(["relay.example.com"]).save(home.folder);
  home.configure({ tls: { cert, key } });
  const { port, reload } = await relayIn(home);
  home.configure({
    upstream: { url: next.url, tls: "none" },
    listen: [...home.settings.listen, { address: at(next.port) }],
  });
  let left = 80;
  const sender = async () => {
    while (left-- > 0) expect(await submit(port)).toMatch(/^250 /);
  };
  const sending = Promise.all(Array.from({ length: 8 }, sender));
  while (old.messages.length + next.messages.length < 80) {
    await expect(reload()).rejects.toThrow("another program");
  }
  await sending;
  await drained(home);
  expect([old.messages.length, next.connections]).toEqual([80, 0]);
});

test("a refused reload leaves the feedback listeners and their clients alone", async () => {
  const hop = await scriptedServer();
  const home = relayHome(hop.port, { feedback: { listen: reportsOn(0), unsubscribe: linksOn(0) } });
  const { relay, reload } = await relayIn(home);
  const before = relay.feedbackAddresses!;
  const client = await greet(before.reports!);
  const [reports, links] = [await freePort(), await freePort()];
  home.configure({
    feedback: { listen: reportsOn(reports), unsubscribe: linksOn(links) },
    listen: [{ address: at(hop.port) }],
  });
  await expect(reload()).rejects.toThrow("another program");
  expect(relay.feedbackAddresses).toEqual(before);
  expect(await client.say("NOOP")).toMatch(/^250 /);
  for (const port of [reports, links]) {
    await expect(dial({ host, port })).rejects.toThrow("ECONNREFUSED");
  }
});

test("ports pass from one kind of listener to another, and back if the reload fails", async () => {
  const hop = await scriptedServer();
  const [a, b] = [await freePort(), await freePort()];
  const home = relayHome(hop.port, { feedback: { listen: reportsOn(a), unsubscribe: linksOn(b) } });
  const { reload } = await relayIn(home);
  const feedback = { listen: reportsOn(b) };

  home.configure({ feedback, listen: [{ address: at(a) }, { address: at(hop.port) }] });
  await expect(reload()).rejects.toThrow("another program");
  expect(await submit(a)).toMatch(/^550 /);
  expect((await fetch(`http://${at(b)}/`)).status).toBe(404);

  home.configure({ listen: [{ address: at(a) }] });
  await reload();
  expect(await submit(a)).toMatch(/^250 /);
  expect(await submit(b, letter(), { to: [REPORTS] })).toMatch(/^250 /);
});

test("a stopped relay refuses a reload, and opens no port", async () => {
  const home = relayHome((await scriptedServer()).port);
  const { relay, reload } = await relayIn(home);
  const port = await freePort();
  home.configure({ feedback: { listen: reportsOn(port) } });
  await Promise.all([expect(reload()).rejects.toThrow(/stopping|queue/), relay.stop()]);
  await expect(dial({ host, port })).rejects.toThrow("ECONNREFUSED");
});

test.each([
  ["commit", /^220 /],
  ["abort", /^421 /],
] as const)("a new listener keeps a client waiting until the %s", async (ending, greeting) => {
  const { listeners, address } = await listenersWithFakeService();
  const port = await freePort();
  const prepared = await listeners.prepare(listenerSettings({ listen: at(port) }));
  const client = await dial({ host, port });
  expect(await (await greet(address)).submit()).toMatch(/^250 /);
  expect(client.socket.bytesRead).toBe(0);
  await prepared[ending]();
  expect(await client.reply()).toMatch(greeting);
});

test("a listener whose port is taken while it is given up is reported, and can return", async () => {
  const port = await freePort();
  const { listeners, reload, log } = await listenersWithFakeService({ listen: at(port) });
  const prepared = await listeners.prepare(listenerSettings({ listen: `127.0.0.2:${port}` }));
  const other = createServer().listen(port, host);
  onTestFinished(() => void other.close());
  await once(other, "listening");
  await prepared.abort();
  expect(listeners.addresses).toEqual([]);
  expect(JSON.stringify(log.lines)).toContain("lost a listener");
  await once(other.close(), "close");
  await reload({ listen: at(port) });
  expect(await (await greet({ host, port })).submit()).toMatch(/^250 /);
});
