import { randomBytes } from "node:crypto";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { systemClock } from "../../src/base/clock.js";
import { gather, memoryBody } from "../../src/message/body.js";
import { perform } from "../../src/store/engines/operations.js";
import { Database } from "../../src/store/engines/postgres/database.js";
import { moveQueue } from "../../src/store/move.js";
import { openStore } from "../../src/store/open.js";
import { sealpost } from "../support/command.js";
import { missingPostgres, POSTGRES_PASSWORD, usePostgres } from "../support/postgres.js";
import { SCHEDULED, newMessage, temporaryStore } from "../support/store.js";
import { describeContract } from "./contract.js";
import { dumpOf, expectOldMailDelivered, OLD_VERSIONS } from "./old-queue.js";
import { deferred, delivered, hotRequests, query, setUp } from "./set-up.js";

describe.skipIf(missingPostgres())("PostgreSQL", () => {
  const cluster = usePostgres();
  const empty = () => cluster().emptyLocation();
  const open = async () => setUp(await empty());

  function connect({ url }, clock?) {
    const database = new Database(url, clock);
    onTestFinished(() => database.close());
    return database;
  }

  describeContract(open);

  test.for(OLD_VERSIONS)(
    "a queue of schema version %i opens intact, and delivers its mail valid",
    async (version) => {
      const location = await empty();
      await query(location, dumpOf("postgres", version));
      await expectOldMailDelivered(location, location.url, version);
    },
  );

  test("relays that start together make one schema, and a visitor makes none", async () => {
    const location = await empty();
    await expect(openStore(location, { visitor: true })).rejects.toThrow("There is no queue at");
    await Promise.all([1, 2, 3, 4].map(() => temporaryStore({}, location)));
    expect(await query(location, "SELECT * FROM sealpost_version")).toHaveLength(1);
  });

  test("refuses a newer schema, and a schema that is not ours", async () => {
    const { location } = await open();
    await query(location, "UPDATE sealpost_version SET version = 999");
    await expect(openStore(location)).rejects.toThrow("newer Sealpost");
    await query(location, "DROP TABLE sealpost_version");
    await expect(openStore(location)).rejects.toThrow("not a Sealpost queue");
  });

  test.for([
    [POSTGRES_PASSWORD, `${POSTGRES_PASSWORD}-not`, "Check the user and the password"],
    [/\/postgres$/, `/absent?password=${POSTGRES_PASSWORD}`, "createdb"],
  ])("says what is wrong with a URL, and never its password", async ([right, wrong, advice]) => {
    const url = (await empty()).url.replace(right, wrong);
    const { message } = await openStore({ engine: "postgres", url }).catch((error) => error);
    expect(message).toContain(advice);
    expect(message).not.toContain(POSTGRES_PASSWORD);
  });

  test("commits are synchronous whatever the connection's default", async () => {
    const url = `${(await empty()).url}?options=-c%20synchronous_commit%3Doff`;
    const show = "SELECT setting, reset_val FROM pg_settings WHERE name = 'synchronous_commit'";
    const shown = await connect({ url }).write((tx) => tx.all(show));
    expect(shown).toEqual([{ setting: "on", reset_val: "off" }]);
  });

  test("a relay whose clock is ahead does not take another's leases", async () => {
    const store = await temporaryStore({ clock: systemClock }, await empty());
    await store.commit({ messages: [newMessage({ recipients: [{ leaseToken: "theirs" }] })] });
    const { now } = Date;
    const ahead = vi.spyOn(Date, "now").mockImplementation(() => now() + 3_600_000);
    onTestFinished(() => ahead.mockRestore());
    expect(await store.claim(SCHEDULED, 1)).toEqual([]);
  });

  test("a claim passes over a message that another transaction has locked", async () => {
    const { store, add, location } = await open();
    const [locked, free] = [await add(), await add()];
    await connect(location).write(async (tx) => {
      await tx.run("SELECT 1 FROM contents WHERE queue_id = ? FOR UPDATE", locked.id);
      expect(await store.claim(SCHEDULED, 1)).toMatchObject([{ message: { id: free.id } }]);
    });
  });

  test("two relays that finish the last recipients together leave no bytes behind", async () => {
    const { store, message, clock, location, count } = await open();
    const other = await temporaryStore({ clock }, location);
    const recipients = [{ leaseToken: "a" }, { leaseToken: "b", destination: "b" }];
    const end = (relay, { id }, position) =>
      relay.commit({
        settle: { lease: { queueId: id, token: "ab"[position] }, outcomes: [delivered(position)] },
      });
    for (let round = 0; round < 10; round++) {
      const body = memoryBody(Buffer.from("shared"));
      const copies = [0, 1].map(() => message({ body, recipients: recipients.slice(0, 1) }));
      const both = message({ recipients });
      await store.commit({ messages: [...copies, both] });
      await Promise.all([end(store, both, 0), end(other, both, 1)]);
      await Promise.all([end(store, copies[0], 0), end(other, copies[1], 0)]);
    }
    expect([await count("contents"), await count("chunks")]).toEqual([0, 0]);
  });

  test("rejects while the server is away, and has all that it stored once it is back", async () => {
    const { store, add } = await open();
    const before = await add();
    const racing = Promise.allSettled([add(), add(), add()]);
    await cluster().stop();
    const stored = (await racing).flatMap(({ value }) => value?.id ?? []);
    await expect(add()).rejects.toThrow(/ECONNREFUSED|terminat/);
    await cluster().start();
    const after = await add();
    const claimed = (await store.claim(SCHEDULED, 9)).map(({ message }) => message.id);
    expect(claimed).toEqual(expect.arrayContaining([before.id, ...stored, after.id]));
  });

  test("work on one message reads a few rows of a long queue, with no statistics", async () => {
    const { store, message, location, clock } = await open();
    const messages = Array.from({ length: 3000 }, () => message());
    const suppressions = messages.map((_, n) => ({
      address: `${n}@example.net`,
      reason: "manual",
      source: "",
    }));
    await store.commit({ messages, suppressions });
    const rowsRead = await connect(location, clock).write(async (tx) => {
      for (const request of hotRequests(messages[0])) await perform(tx, request);
      const [{ total }] = await tx.all(
        `SELECT sum(pg_stat_get_xact_tuples_returned(oid)) AS total FROM pg_class
         WHERE relnamespace = 'sealpost'::regnamespace`,
      );
      return total;
    });
    expect((await store.depth()).queued).toBe(2999);
    expect(rowsRead).toBeGreaterThan(0);
    expect(rowsRead).toBeLessThan(100);
  });

  describe("queue move", () => {
    async function source() {
      const made = await setUp();
      const large = await made.add({ body: randomBytes(600_000), recipients: [{}, {}] });
      await made.settle((await made.store.claim(SCHEDULED, 1))[0], delivered(0), deferred(1));
      await made.store.state.put("rotation", "s2");
      await made.store.commit({
        suppressions: [{ address: "gone@example.net", reason: "bounce", source: "delivery" }],
        counts: [{ stream: "news", domain: "example.net", counter: "sent" }],
      });
      const history = await made.store.trace(large.id, { limit: 1 });
      await made.store.close();
      return { ...made, file: made.location.file, large, history };
    }

    test("carries mail, history and state, once, and the file is then refused", async () => {
      const [{ file, location, large, history, clock }, target] = [await source(), await empty()];
      const args = ["queue", "move", "--from", file, "--to", "${DATABASE}"];
      const moved = await sealpost(args, { env: { DATABASE: target.url } });
      expect(moved.stdout).toMatch(/^Moved 1 message and the history to postgres:\/\/127/);

      const store = await temporaryStore({ clock }, target);
      expect(await store.trace(large.id, { limit: 1 })).toEqual(history);
      expect((await store.state.get("rotation")).value).toBe("s2");
      expect(await store.suppressions.find(["gone@example.net"], "")).toMatchObject([
        { reason: "bounce" },
      ]);
      expect(await store.totals(1)).toMatchObject([{ sent: 1 }]);
      const { body } = await store.content(large.id);
      expect((await gather(body.read())).equals(large.body.bytes)).toBe(true);

      await store.act("delete", {}, "ann");
      expect(await moveQueue(file, target.url)).toMatchObject({ already: true });
      expect(await store.content(large.id)).toBeUndefined();
      await expect(openStore(location)).rejects.toThrow("has moved to postgres://");
      await expect(moveQueue(file, (await cluster().newLocation()).url)).rejects.toThrow("twice");
    });

    test("a move that fails partway changes nothing, and later tables come along", async () => {
      const [{ file, location }, target] = [await source(), await open()];
      await query(location, "CREATE TABLE later (name TEXT PRIMARY KEY)");
      await query(location, "INSERT INTO later VALUES ('kept')");
      await expect(moveQueue(file, target.location.url)).rejects.toThrow('"later" does not exist');
      expect(await target.count("messages")).toBe(0);
      await (await openStore(location)).close();

      await query(target.location, "CREATE TABLE later (name text PRIMARY KEY)");
      await moveQueue(file, target.location.url);
      expect(await query(target.location, "SELECT * FROM later")).toEqual([{ name: "kept" }]);
    });

    test("a move that is cut off at its commit is finished by the next", async () => {
      const [{ file, location }, target] = [await source(), await open()];
      const atCommit =
        "ALTER TABLE recipients ADD CONSTRAINT cut FOREIGN KEY (address) REFERENCES state INITIALLY DEFERRED";
      await query(target.location, atCommit);
      await expect(moveQueue(file, target.location.url)).rejects.toThrow('"cut"');
      await expect(openStore(location)).rejects.toThrow("run it again");

      await query(target.location, "ALTER TABLE recipients DROP CONSTRAINT cut");
      expect(await moveQueue(file, target.location.url)).toMatchObject({ already: false });
      expect((await target.store.depth()).queued).toBe(1);
    });

    test("refuses while a relay runs on the file", async () => {
      const { location } = await setUp();
      await expect(moveQueue(location.file, (await empty()).url)).rejects.toThrow("is running");
    });
  });
});
