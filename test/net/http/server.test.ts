import { once } from "node:events";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { createSecureContext } from "node:tls";
import { expect, it, onTestFinished } from "vitest";
import { startHttpServer, type HttpServerOptions } from "../../../src/net/http/server.js";
import { fakeClock } from "../../support/fake-clock.js";
import { recordingLog } from "../../support/recording-log.js";

async function start(options: Partial<HttpServerOptions> = {}) {
  const log = recordingLog();
  const server = await startHttpServer({
    address: { host: "127.0.0.1", port: 0 },
    setting: "web.address",
    fetch: async (request, { client }) => new Response(`${client} ${await request.text()}`),
    log,
    ...options,
  });
  onTestFinished(() => server.stop());
  /** Sends these bytes, and gives all that comes back before the server closes. */
  const say = (bytes: string) => {
    const socket = connect(server.address.port, "127.0.0.1");
    socket.write(bytes);
    return text(socket).catch(() => "");
  };
  return { server, say, log: log.lines, url: `http://127.0.0.1:${server.address.port}` };
}

it("names the client by its socket, and leaves the program's globals alone", async () => {
  const before = [Request, Response];
  const { url } = await start();
  const headers = { "X-Forwarded-For": "192.0.2.1" };
  expect(await (await fetch(url, { method: "POST", body: "hi", headers })).text()).toBe(
    "127.0.0.1 hi",
  );
  expect([Request, Response]).toEqual(before);
});

it("names the setting where the port is in use", async () => {
  const { server } = await start();
  await expect(start({ address: server.address })).rejects.toMatchObject({
    name: "Problem",
    message: expect.stringMatching(/another program is using that port\. Check web\.address\.$/),
  });
});

it("ends a connection whose header, body or handshake never comes", async () => {
  const times = { headerTime: 50, requestTime: 100 };
  const { say } = await start(times);
  const secure = await start({ ...times, tls: () => createSecureContext() });
  const answers = await Promise.all([
    say("GET / HTTP/1.1\r\nHost"),
    say("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf"),
  ]);
  for (const answer of answers) expect(answer).toMatch(/^HTTP\/1.1 408/);
  await expect(say("")).resolves.not.toMatch(/200/);
  await expect(secure.say("")).resolves.toBe("");
});

it("answers 500 for a handler that throws, and logs why", async () => {
  const { url, log } = await start({ fetch: () => Promise.reject(new Error("Broken")) });
  expect((await fetch(url)).status).toBe(500);
  expect(log).toMatchObject([{ level: "error", cause: "Broken" }]);
});

it("finishes a request in hand when it stops, and waits for no idle connection", async () => {
  const waiting: ((response: Response) => void)[] = [];
  const { server, url } = await start({
    clock: fakeClock(),
    fetch: () => new Promise((resolve) => waiting.push(resolve)),
  });
  await once(
    connect(server.address.port, "127.0.0.1").on("error", () => {}),
    "connect",
  );
  const answer = fetch(url).then((response) => response.text());
  await expect.poll(() => waiting.length).toBe(1);
  const stopped = server.stop();
  waiting[0](new Response("Stored"));
  expect(await answer).toBe("Stored");
  await stopped;
});

it("cuts off a request that outlasts the drain", async () => {
  const clock = fakeClock();
  let begun = 0;
  const { server, say } = await start({ clock, fetch: () => new Promise(() => begun++) });
  const answer = say("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await expect.poll(() => begun).toBe(1);
  const stopped = server.stop();
  await clock.advance(5000);
  await stopped;
  expect(await answer).toBe("");
});
