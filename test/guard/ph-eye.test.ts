import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { guardSchema } from "../../src/config/guard.js";
import { startGuard } from "../../src/guard/guard.js";
import { parsePolicy, readPolicyFile } from "../../src/guard/policy.js";
import { compileScanner } from "../../src/guard/scanner.js";
import { applyEdits } from "../../src/guard/view.js";
import { gather } from "../../src/message/body.js";
import { splitMessage } from "../../src/message/header-reader.js";
import { DEFAULT_LIMITS } from "../../src/message/limits.js";
import { fakeClock } from "../support/fake-clock.js";
import { scratchFolder } from "../support/scratch.js";
import { CARD, mail, part } from "./hiding-places.js";

const KNOWN = [
  ["Ann Lee", "person", 0.9],
  ["Bob", "person", 0.6],
  ["Oslo", "location", 0.9],
] as const;

/** Answers as ph-eye does: it counts code points, and reads only the first 384 words. */
async function phEye(fail?: (response: ServerResponse) => void) {
  const requests: object[] = [];
  const answer = async (request: IncomingMessage, response: ServerResponse) => {
    const body = (await json(request)) as { text: string; labels: string[]; threshold: number };
    requests.push({ ...body, url: request.url, authorization: request.headers.authorization });
    if (fail) return fail(response);
    const read = body.text.split(" ").slice(0, 384).join(" ");
    const entities = KNOWN.flatMap(([text, kind, score]) =>
      Array.from(read.matchAll(new RegExp(text, "g")), ({ index }) => {
        const start = Array.from(read.slice(0, index)).length;
        const label = body.labels.find((one) => one.toLowerCase() === kind);
        return { start, end: start + text.length, text, label, score };
      }),
    );
    response.end(
      JSON.stringify(entities.filter((one) => one.label && one.score >= body.threshold)),
    );
  };
  const server = createServer((request, response) => void answer(request, response));
  server.listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, requests };
}

function policyFile(identifiers: object) {
  const file = join(scratchFolder(), "policy.json");
  writeFileSync(file, JSON.stringify({ identifiers }));
  return file;
}

const scan = (identifiers: object, text: string) =>
  compileScanner(readPolicyFile(policyFile(identifiers)))()(text, "news");
const redact = async (identifiers: object, text: string) =>
  applyEdits(text, (await scan(identifiers, text)).spans);

async function guardOf(endpoint: string, settings = {}) {
  const policy = policyFile({ creditCard: {}, phEye: [{ endpoint }] });
  const guard = await startGuard(guardSchema.parse({ policy, ...settings }), fakeClock());
  onTestFinished(() => guard.stop());
  const inspect = async (text: string) => {
    const message = splitMessage(Buffer.from(text), DEFAULT_LIMITS);
    const { redacted, ...rest } = await guard.inspect(message, "", DEFAULT_LIMITS);
    return { ...rest, body: redacted && String(await gather(redacted.content)) };
  };
  return { guard, inspect };
}

describe("a phEye filter", () => {
  it("is written as Phileas for Python has it", async () => {
    const { endpoint, requests } = await phEye();
    vi.stubEnv("PH_EYE_TOKEN", "sesame");
    onTestFinished(() => void vi.unstubAllEnvs());
    const options = { labels: ["PERSON", "LOCATION"], thresholds: { PERSON: 0.85 } };
    const filter = { endpoint, bearerToken: "env:PH_EYE_TOKEN", ...options };
    expect(await redact({ phEye: [filter] }, "😀 Ann Lee met Bob in Oslo")).toBe(
      "😀 {{{REDACTED-person}}} met Bob in {{{REDACTED-location}}}",
    );
    expect(requests).toMatchObject([{ url: "/find", authorization: "Bearer sesame" }]);
  });

  it("is written as Phileas for Go has it", async () => {
    const { endpoint } = await phEye();
    const filter = {
      phEyeConfiguration: { endpoint: `${endpoint}/`, labels: "Person, Location", timeout: 600 },
      removePunctuation: true,
      ignored: ["bob"],
      phEyeFilterStrategies: [{ strategy: "MASK", condition: 'type == "location"' }],
    };
    expect(await redact({ pheye: [filter] }, '"Ann,Lee", Bob; Oslo')).toBe(
      '"{{{REDACTED-person}}}", Bob; ****',
    );
  });

  it("reads all of a text that is longer than the model's window", async () => {
    const { endpoint } = await phEye();
    const text = "Ann Lee and so on and on ".repeat(300);
    expect(await redact({ phEye: { endpoint } }, text)).toBe(
      text.replaceAll("Ann Lee", "{{{REDACTED-person}}}"),
    );
  });

  it.each<[string, (response: ServerResponse) => void]>([
    ["HTTP status 500", (response) => response.writeHead(500).end("Ann Lee")],
    ["HTTP status 307", (response) => response.writeHead(307, { location: "/other" }).end()],
    ["not a list of entities", (response) => response.end("<html>Ann Lee")],
    ["not a list of entities", (response) => response.end("{}")],
    [
      "not in the text",
      (response) => response.end('[{"start":0,"end":99,"label":"Person","score":1}]'),
    ],
    ["over 1 MiB", (response) => response.end(" ".repeat(2 ** 21))],
    ["cannot be reached", (response) => response.destroy()],
  ])("names its failure, and keeps the other findings: %s", async (cause, fail) => {
    const { endpoint, requests } = await phEye(fail);
    const result = await scan({ phEye: { endpoint }, creditCard: {} }, `Ann Lee, ${CARD}`);
    expect(result.spans).toMatchObject([{ type: "credit-card" }]);
    expect(result.failure).toContain(cause);
    expect(result.failure).not.toContain("Ann");
    expect(requests).toHaveLength(1);
  });

  it.each([
    [{}, /phEye needs an endpoint/],
    [{ endpoint: "localhost:5000" }, /endpoint must be an http or https URL/],
    [{ modelPath: "model.onnx" }, /modelPath asks for a model to be run here/],
  ])("is refused with the cause: %j", (filter, cause) => {
    expect(() => readPolicyFile(policyFile({ phEye: [filter] }))).toThrow(cause);
  });

  it.each(["phEye", "pheye", "pheyes", "person"])(
    "is refused in a request, as %s",
    async (name) => {
      const { endpoint } = await phEye();
      for (const filter of [{ endpoint }, { phEyeConfiguration: { endpoint } }]) {
        expect(() => parsePolicy({ identifiers: { [name]: [filter] } })).toThrow(
          /only a policy file/,
        );
      }
    },
  );
});

describe("a guard with ph-eye", () => {
  it("redacts names in mail", async () => {
    const { inspect } = await guardOf((await phEye()).endpoint);
    expect(await inspect(mail(part("text/html", "<b>Ann</b> Lee"), "For Bob"))).toMatchObject({
      subject: "For [person]",
      body: "<b>{{{REDACTED-person}}}</b>\r\n",
      unreadable: new Set(),
    });
  });

  it.each<[string, (response: ServerResponse) => void]>([
    ["fails", (response) => response.writeHead(503).end()],
    ["hangs", () => {}],
  ])(
    "counts mail as unreadable, and still finds its card, when the service %s",
    async (_, fail) => {
      const { guard, inspect } = await guardOf((await phEye(fail)).endpoint, { timeout: "1s" });
      expect(await inspect(mail(part("text/plain", CARD), "For Bob"))).toMatchObject({
        subject: "",
        body: "{{{REDACTED-credit-card}}}\r\n",
        unreadable: new Set(["ph-eye"]),
      });
      await expect(guard.filter({ text: "Bob", context: "" })).rejects.toThrow(/^451 .*ph-eye/);
    },
  );
});
