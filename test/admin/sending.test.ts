// Tags, scheduled mail and batches, as an application uses them.
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { DAY, HOUR, systemClock } from "../../src/base/clock.js";
import { query } from "../store/set-up.js";
import { adminOn, adminSettings, NOTE, TOKENS } from "../support/admin.js";
import { missingPostgres, usePostgres } from "../support/postgres.js";
import { letter, relayHome, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { temporaryStore } from "../support/store.js";
import { relayWithTenants } from "../support/tenants.js";
import { mailauth } from "../support/verifiers.js";

const fromNow = (span: number) => new Date(Date.now() + span).toISOString();

/** A relay whose clock the test can put forward. */
async function relay(settings: object = {}) {
  const hop = await scriptedServer();
  const home = relayHome(hop.port, { admin: adminSettings(), ...settings });
  let ahead = 0;
  const clock = { ...systemClock, now: () => Date.now() + ahead };
  const running = await adminOn(home, { clock });
  const show = async (id: string) => (await running.ask(`GET /api/messages/${id}`)).body;
  const kinds = async (id: string) => (await show(id)).events.map(({ kind }) => kind);
  const batch = (json: object, headers = {}) =>
    running.ask("POST /api/batches", { token: TOKENS.billing, json, headers });
  const location = { engine: "sqlite", file: join(home.folder, "data/queue.db") };
  const skip = (span: number) => void (ahead += span);
  return { ...running, hop, clock, show, kinds, batch, location, skip };
}

describe("tags", () => {
  it("come by header or JSON, are never sent, and can be searched for", async () => {
    const { port, post, ask, hop, home } = await relay();
    const tagged = letter(
      undefined,
      "X-Sealpost-Tags: order=7, kind = a b\r\nx-sealpost-tags: n=\r\n",
    );
    const first = (await submit(port, tagged)).split(" ").at(-1);
    const second = (await post({ ...NOTE, tags: { order: "7", name: "Zoë, 100%" } })).body.queueId;
    await post({ ...NOTE, tags: { order: "70" } });
    await expect.poll(() => hop.messages).toHaveLength(3);
    const sent = hop.messages.map(({ bytes }) => bytes);
    expect(Buffer.concat(sent).toString()).not.toMatch(/sealpost-tags/i);
    expect(await mailauth(sent, home.dns)).toEqual([[true], [true], [true]]);

    expect((await ask("GET /api/messages?tag=order=7")).body.messages).toMatchObject([
      { id: second, tags: { order: "7", name: "Zoë, 100%" } },
      { id: first, tags: { order: "7", kind: "a b", n: "" } },
    ]);
    const { body: page } = await ask("GET /api/messages?tag=order=7&limit=1");
    const { body: last } = await ask(`GET /api/messages?tag=order=7&limit=1&after=${page.next}`);
    expect([last.messages[0].id, last.next]).toEqual([first, undefined]);
    const { body: traced } = await ask("GET /api/trace?q=tag:kind=a%20b");
    expect(traced.messages.map(({ id }) => id)).toEqual([first]);
  });

  it("are refused with the cause if they are malformed", async () => {
    const { port, post } = await relay();
    const many = Array.from({ length: 51 }, (_, n) => `t${n}=1`).join(",\r\n ");
    for (const [field, cause] of [
      ["welcome", "name=value"],
      ["a b=1", "a name must be"],
      ["a=1, a=2", "two values"],
      [`a=${"x".repeat(257)}`, "at most 256"],
      [many, "may have 50 tags"],
    ]) {
      const reply = await submit(port, letter(undefined, `X-Sealpost-Tags: ${field}\r\n`));
      expect(reply).toMatch(new RegExp(`^550 5.6.0 .*${cause}`));
    }
    expect((await post({ ...NOTE, tags: { a: "x\0" } })).body.reason).toBe("tags");
    expect((await post({ ...NOTE, tags: { a: 1 } })).body.error).toBe("tags.a must be a string.");
  });

  it("are in the event of each copy, and leave with the history", async () => {
    const secret = `whsec_${Buffer.alloc(32).toString("base64")}`;
    const receiver = createServer((_, response) => response.writeHead(503).end());
    await once(receiver.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void receiver.close());
    const { post, location } = await relay({
      streams: { news: { match: { user: "billing" }, suppress: true } },
      webhooks: {
        app: { url: `http://127.0.0.1:${receiver.address().port}/`, secret, events: ["delivered"] },
      },
    });
    const to = ["bob@example.net", "cy@example.net"];
    const { queueId } = (await post({ ...NOTE, to, tags: { order: "7" } })).body;
    const events = async () =>
      (await query(location, "SELECT payload FROM webhooks")).map(
        (it) => JSON.parse(it.payload).data,
      );
    const each = { submissionId: queueId, tags: { order: "7" } };
    await expect.poll(events).toMatchObject([each, each]);
    expect(await query(location, "SELECT * FROM tags")).toHaveLength(2);
    const clock = { ...systemClock, now: () => Date.now() + DAY };
    const store = await temporaryStore({ clock, visitor: true }, location);
    await store.sweep({ history: HOUR, keepFailed: HOUR });
    expect(await query(location, "SELECT * FROM tags")).toEqual([]);
  });
});

describe("scheduled mail", () => {
  it("waits unsigned, and is signed under the same id with the key and date of its day", async () => {
    const { post, ask, show, kinds, hop, home, skip, reload, metric } = await relay();
    const sendAt = fromNow(10 * DAY);
    const attachments = [{ filename: "a.txt", content: "A long line. ".repeat(40_000) }];
    const { body: receipt } = await post({ ...NOTE, attachments, sendAt, tags: { a: "1" } });
    const id = receipt.queueId;
    expect(receipt).toMatchObject({ sendAt, signatures: [] });
    expect((await show(id)).header).not.toContain("DKIM-Signature");
    expect(await metric('sealpost_queue_recipients{state="queued"}')).toBe(0);

    for (const action of ["retry", "hold", "release"]) {
      await ask(`POST /api/queue/${action}`, { json: { all: true } });
    }
    expect((await show(id)).recipients).toMatchObject([{ state: "queued", nextAttemptAt: sendAt }]);
    home.addKey("example.com", "s2");
    home.configure({ domains: { "example.com": { selectors: ["s2"] } } });
    await reload();

    skip(10 * DAY);
    await expect
      .poll(() => kinds(id))
      .toEqual(["scheduled", "held", "released", "due", "delivered"]);
    const { bytes } = hop.messages[0];
    expect(await show(id)).toMatchObject({
      messageId: receipt.messageId,
      signatures: [{ selector: "s2" }],
      tags: { a: "1" },
    });
    const date = Date.parse(/^Date: (.*)/m.exec(bytes.toString())[1]);
    expect(date).toBeGreaterThan(Date.parse(sendAt) - 1000);
    expect(bytes.toString().match(/^(?:Received|DKIM-Signature):/gm)).toHaveLength(2);
  });

  it("can be moved and cancelled until it is signed", async () => {
    const { port, post, ask, show, kinds, hop, home } = await relay();
    const change = (id: string, what: string, json?: object) =>
      ask(`POST /api/messages/${id}/${what}`, { token: TOKENS.billing, json });
    const schedule = async () => (await post({ ...NOTE, sendAt: fromNow(HOUR) })).body.queueId;
    const [cancelled, moved] = [await schedule(), await schedule()];
    expect((await change(cancelled, "cancel")).body).toMatchObject({ status: "cancelled" });
    expect((await change(cancelled, "cancel")).status).toBe(200);
    expect((await change(cancelled, "reschedule", { sendAt: fromNow(0) })).status).toBe(409);
    expect(await kinds(cancelled)).toEqual(["scheduled", "cancelled"]);
    expect((await show(cancelled)).header).toBeUndefined();

    const sendAt = fromNow(DAY);
    expect((await change(moved, "reschedule", { sendAt })).body).toMatchObject({ sendAt });
    await change(moved, "reschedule", { sendAt: fromNow(-HOUR) });
    await expect.poll(() => kinds(moved)).toContain("delivered");
    expect((await change(moved, "cancel")).body.reason).toBe("not-scheduled");
    expect(
      await mailauth(
        hop.messages.map(({ bytes }) => bytes),
        home.dns,
      ),
    ).toEqual([[true]]);

    const theirs = (await submit(port)).split(" ").at(-1);
    expect((await change(theirs, "cancel")).status).toBe(404);
  });

  it("is refused at once for a bad time or a forbidden sender", async () => {
    const { post } = await relay();
    for (const sendAt of [
      "tomorrow",
      "2027-03-01T09:00:00",
      "2027-02-30T09:00:00Z",
      fromNow(91 * DAY),
    ]) {
      expect((await post({ ...NOTE, sendAt })).body.error).toMatch(/^sendAt m/);
    }
    expect((await post({ ...NOTE, from: "a@example.org", sendAt: fromNow(HOUR) })).status).toBe(
      403,
    );
    expect((await post(letter(), {}, `?sendAt=${fromNow(HOUR)}`)).body.signatures).toEqual([]);
    expect((await post({ ...NOTE, sendAt: fromNow(-HOUR) })).body.signatures).toHaveLength(1);
  });

  it("waits while its domain cannot sign, and fails only when its lifetime is over", async () => {
    const { post, ask, show, hop, home, skip, reload } = await relay();
    const id = (await post({ ...NOTE, sendAt: fromNow(HOUR) })).body.queueId;
    const recipient = async () => (await show(id)).recipients[0];
    const { domains } = home.settings;
    home.addKey("example.org", "s1");
    home.configure({
      domains: { "example.org": { selectors: ["s1"] } },
      admin: adminSettings({ domains: ["example.org"] }),
    });
    await reload();
    skip(HOUR);
    await expect
      .poll(recipient)
      .toMatchObject({ state: "queued", reason: expect.stringContaining("no longer") });
    skip(30 * DAY);
    await expect.poll(recipient).toMatchObject({ state: "failed" });
    expect(hop.messages).toEqual([]);

    home.configure({ domains });
    await reload();
    await ask("POST /api/queue/retry", { json: { ids: [id] } });
    await expect.poll(recipient).toMatchObject({ state: "delivered" });
    expect((await show(id)).signatures).toHaveLength(1);
  });

  it("keeps the outcome of a recipient who was deleted while it waited", async () => {
    const { post, ask, hop, skip } = await relay();
    await post({ ...NOTE, to: ["bob@example.net", "cy@example.net"], sendAt: fromNow(HOUR) });
    await ask("POST /api/queue/delete", { json: { to: "bob@example.net" } });
    skip(HOUR);
    await expect
      .poll(async () => (await ask("GET /api/messages")).body.messages)
      .toMatchObject([
        { status: "sent", recipients: [{ state: "deleted" }, { state: "delivered" }] },
      ]);
    expect(hop.messages.map(({ recipients }) => recipients)).toEqual([["cy@example.net"]]);
  });

  it("belongs to its tenant, and obeys what was suppressed meanwhile", async () => {
    const { signUp, hop } = await relayWithTenants();
    const [owner, other] = await Promise.all([signUp("owner"), signUp("other")]);
    const to = ["bob@example.net", "cy@example.net"];
    const id = (await owner.send(to, { sendAt: fromNow(HOUR), tags: { a: "1" } })).body.queueId;
    const now = { sendAt: fromNow(0) };
    expect((await other.ask(`POST /api/messages/${id}/cancel`)).status).toBe(404);
    expect((await other.ask(`POST /api/messages/${id}/reschedule`, now)).status).toBe(404);
    for (const path of ["messages", "messages?tag=a=1", "trace?q=tag:a=1"]) {
      expect((await other.ask(`GET /api/${path}`)).body.messages).toEqual([]);
    }
    await owner.ask("POST /api/suppressions", { addresses: [to[0]] });
    await owner.ask(`POST /api/messages/${id}/reschedule`, now);
    await expect
      .poll(async () => (await owner.ask("GET /api/messages?tag=a=1")).body.messages)
      .toMatchObject([{ id, recipients: [{ state: "suppressed" }, { state: "delivered" }] }]);
    expect(hop.messages).toHaveLength(1);
  });

  describe.skipIf(missingPostgres())("on two relays over PostgreSQL", () => {
    const cluster = usePostgres();

    it("is sent exactly once, or not at all if cancelling it succeeded", async () => {
      const { url } = await cluster().newLocation();
      const [one, two] = [await relay({ queue: { url } }), await relay({ queue: { url } })];
      const sendAt = fromNow(HOUR);
      const messages = Array.from({ length: 60 }, (_, n) => {
        return { ...NOTE, to: `to${n}@example.net`, sendAt, tags: { run: "1" } };
      });
      const ids = (await one.batch({ messages })).body.messages.map(({ queueId }) => queueId);
      await two.ask(`POST /api/messages/${ids[0]}/reschedule`, { json: { sendAt: fromNow(DAY) } });
      for (const each of [one, two]) each.skip(HOUR);
      const got = () =>
        [one, two].flatMap(({ hop }) => hop.messages.flatMap((it) => it.recipients));
      await expect.poll(() => got().length, { interval: 5 }).toBeGreaterThan(0);
      const cancels = await Promise.all(
        ids.map((id, n) => (n % 2 ? undefined : two.ask(`POST /api/messages/${id}/cancel`))),
      );
      expect(cancels[0].status).toBe(200);
      const owed = messages.filter((_, n) => cancels[n]?.status !== 200).map(({ to }) => to);
      await expect.poll(async () => (await one.ask("GET /api/queue")).body.messages).toEqual([]);
      expect(got().sort()).toEqual(owed.sort());
      expect((await two.ask("GET /api/messages?tag=run=1&limit=100")).body.messages).toHaveLength(
        60,
      );
    });
  });
});

describe("a batch", () => {
  const foreign = { ...NOTE, from: "ann@example.org" };

  it("is stored whole or not at all, and once for one Idempotency-Key", async () => {
    const { batch, ask, hop, home } = await relay();
    const refused = await batch({ messages: [NOTE, foreign] });
    expect(refused.status).toBe(403);
    expect(refused.body.error).toMatch(/^messages\[1\]: .* None of the batch was stored\.$/);
    expect((await batch({ messages: Array(101).fill(NOTE) })).status).toBe(400);
    expect((await ask("GET /api/messages")).body.messages).toEqual([]);

    const [json, key] = [{ messages: [NOTE, { ...NOTE, cc: null }] }, { "Idempotency-Key": "k" }];
    const [first, twin] = await Promise.all([batch(json, key), batch(json, key)]);
    expect([first.status, twin.body]).toEqual([202, first.body]);
    expect((await batch({ messages: [NOTE] }, key)).status).toBe(422);
    expect((await ask("GET /api/messages")).body.messages).toHaveLength(2);
    await expect.poll(() => hop.messages).toHaveLength(2);
    expect(
      await mailauth(
        hop.messages.map(({ bytes }) => bytes),
        home.dns,
      ),
    ).toEqual([[true], [true]]);
  });

  it("with `partial` answers for each message in its place", async () => {
    const { batch } = await relay();
    const messages = [{ ...NOTE, to: "nobody" }, foreign, { ...NOTE, to: "cy@example.net" }];
    expect((await batch({ messages, partial: true })).body.messages).toMatchObject([
      { reason: "address" },
      { reason: "from-domain" },
      { recipients: [{ address: "cy@example.net" }] },
    ]);
  });
});
