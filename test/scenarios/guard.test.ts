import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { simpleParser } from "mailparser";
import { describe, expect, it } from "vitest";
import { CARDS_AND_SECRETS } from "../guard/engine.js";
import {
  attaching,
  CARD,
  encoded,
  HELLO,
  mail,
  multipart,
  part,
  REWRITTEN,
} from "../guard/hiding-places.js";
import { CORPUS, missingCorpus } from "../support/presence.js";
import { relayHome, relayIn, serve, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";

/** Ten digits from the middle, in case some of the number were masked and the rest not. */
const VALUE = /1111 1111 11|1111111111/;

async function guarded(guard: object = {}, settings: object = {}) {
  const upstream = await scriptedServer();
  const home = relayHome(upstream.port, {
    guard: { policy: CARDS_AND_SECRETS, timeout: "10m", ...guard },
    ...settings,
  });
  return { upstream, home, ...(await relayIn(home)) };
}

function queueBytes(folder: string) {
  const files = readdirSync(join(folder, "data")).filter((name) => name.startsWith("queue.db"));
  return files.map((name) => readFileSync(join(folder, "data", name), "latin1")).join("");
}

describe("a relay with a content guard", () => {
  it.skipIf(missingDkimpy())(
    "signs the redacted message, and keeps the value nowhere",
    async () => {
      const { upstream, home, port, log } = await guarded();
      const cases = Object.values(REWRITTEN);
      for (const [index, [message]] of cases.entries()) {
        expect(
          await submit(port, Buffer.from(message, "latin1"), { to: [`${index}@example.net`] }),
        ).toMatch(/^250/);
      }
      await expect.poll(() => upstream.messages.length).toBe(cases.length);

      expect(
        await dkimpy(
          upstream.messages.map(({ bytes }) => bytes),
          home.dns,
        ),
      ).toEqual(cases.map(() => [true]));
      for (const { bytes, recipients } of upstream.messages) {
        const read = await simpleParser(bytes, { skipHtmlToText: true });
        const seen = [
          read.subject,
          read.text,
          read.html,
          ...read.attachments.map((file) => file.content.toString()),
        ].join("\n");
        expect(seen).toContain(cases[Number.parseInt(recipients[0]!)]![1]);
        expect(seen).not.toMatch(VALUE);
      }
      expect(queueBytes(home.folder)).toContain("4111 11** **** 1111");
      expect(queueBytes(home.folder)).not.toMatch(VALUE);
      expect(JSON.stringify(log)).toContain("credit-card");
      expect(JSON.stringify(log)).not.toMatch(VALUE);
    },
  );

  it("holds what it cannot rewrite until it is released", async () => {
    const { upstream, home, port } = await guarded();
    expect(await submit(port, mail(multipart("signed", part("text/plain", CARD), HELLO)))).toMatch(
      /^250/,
    );
    await submit(port, mail(HELLO));
    await expect.poll(() => upstream.messages.length).toBe(1);
    expect(upstream.messages.map(({ bytes }) => bytes.includes(CARD))).toEqual([false]);

    expect((await home.runIn("queue", "release", "--all")).status).toBe(0);
    await expect.poll(() => upstream.messages.at(-1)!.bytes.toString()).toContain(CARD);
  });

  it("follows each stream's action, and logs no value", async () => {
    const streams = {
      strict: { match: { header: "X-Strict" }, guard: { action: "reject", unreadable: "reject" } },
      free: { match: { header: "X-Free" }, guard: "off" },
    };
    const { upstream, home, port, log } = await guarded({ action: "report" }, { streams });
    const card = mail(part("text/plain", CARD), `Card ${CARD}`);
    const tnef = attaching(encoded("application/ms-tnef", "x"));
    expect(await submit(port, `X-Strict: 1\r\n${card}`)).toMatch(
      /^550 5.7.1 .* contains credit-card$/,
    );
    expect(await submit(port, `X-Strict: 1\r\n${tnef}`)).toMatch(/^550 5.7.1 .*\(tnef\)$/);
    const queueId = (await submit(port, card)).split(" ").at(-1)!;
    await expect
      .poll(() => upstream.messages[0]?.bytes.toString())
      .toContain(`Subject: Card ${CARD}`);

    const history = (await home.runIn("trace", queueId, "--json")).stdout;
    expect(history).toContain("Card [credit-card]");
    expect(history + JSON.stringify(log)).not.toMatch(VALUE);
    expect(await submit(port, `X-Free: 1\r\n${card}`)).toMatch(/^250/);
  });

  it.skipIf(missingCorpus())(
    "signs real mail with the same body hash as with no guard",
    async () => {
      const streams = { free: { match: { header: "X-Free" }, guard: "off" } };
      const { upstream, port, log } = await guarded({}, { streams });
      const files = readdirSync(join(CORPUS, "messages"), { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map(({ parentPath, name }) => readFileSync(join(parentPath, name), "latin1"));
      expect(files).toHaveLength(82);
      for (const [index, file] of files.entries()) {
        // Each is made ours, so that it is signed.
        const rest = file
          .replace(/^From .*\r?\n/, "")
          .replace(/^From[ \t]*:/gim, "X-From:")
          .replace(/\r?\n|$/g, "\r\n");
        const replies = ["Free", "Guarded"].map((kind) => {
          const message = Buffer.from(`X-${kind}: 1\r\nFrom: ann@example.com\r\n${rest}`, "latin1");
          return submit(port, message, { to: [`${kind}${index}@example.net`] });
        });
        for (const reply of await Promise.all(replies)) expect(reply).toMatch(/^250/);
      }
      await expect.poll(() => upstream.messages.length).toBe(2 * files.length);

      const hashes = (kind: string) =>
        files.map((_, index) => {
          const to = `${kind}${index}@example.net`;
          const { bytes } = upstream.messages.find(({ recipients }) => recipients.includes(to))!;
          return /\bbh=([^;]+)/.exec(bytes.toString("latin1"))![1];
        });
      expect(hashes("Guarded")).toEqual(hashes("Free"));
      expect(log.flatMap(({ guard }) => guard ?? [])).toMatchObject(
        files.map(() => ({ outcome: "clean" })),
      );
      expect(log.filter(({ guard }) => guard?.unreadable.length > 0)).toHaveLength(10);
    },
  );

  it("does not start with a policy that cannot be read", async () => {
    const home = relayHome(9, { guard: "absent.json" });
    expect(await home.run("serve")).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/Cannot read the policy .*absent.json/),
    });
  });
});

describe("a relay with no guard", () => {
  it("loads none of its code", async () => {
    const upstream = await scriptedServer();
    const { port, log } = await serve(relayHome(upstream.port), { NODE_DEBUG: "esm" });
    expect(await submit(port, mail(HELLO, CARD))).toMatch(/^250/);
    const loaded = JSON.stringify(log);
    expect(loaded).toContain("/dist/signing/screening.js");
    expect(loaded).not.toMatch(/\/dist\/guard\/|\/re2js\/|\/unpdf\//);
  });
});
