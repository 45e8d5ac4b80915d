import { describe, expect, it } from "vitest";
import { adminOn } from "../support/admin.js";
import { missingPostgres, usePostgres } from "../support/postgres.js";
import { letter, relayHome, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";

async function expectTraced(settings: object = {}) {
  const recipients = { root: "ops@example.net", "*@old.test": "ops@example.net" };
  const streams = { all: { rewrite: { recipients } } };
  const { port, ask } = await adminOn(
    relayHome((await scriptedServer()).port, { streams, ...settings }),
  );
  const to = ["bob@example.net", "ops@example.net", "root", "Cy@Old.test", "di@old.test"];
  const id = (await submit(port, letter(), { to })).split(" ").at(-1);
  const traced = async (query: string) => (await ask(`GET /api/trace?q=${query}`)).body.messages;

  for (const query of [...to, "root@example.com", "cy@old.test"]) {
    expect(await traced(query), query).toMatchObject([{ id }]);
  }
  expect(await traced("eve@old.test")).toEqual([]);
  const [{ events }] = await traced("root");
  expect(events.filter(({ kind }: any) => kind === "rewritten")).toMatchObject(
    ["root", "root@example.com", "Cy@Old.test", "di@old.test"].map((old) => ({
      position: 1,
      detail: `from ${old}`,
    })),
  );
}

it("traces a rewritten recipient by each address that was submitted for it", () => expectTraced());

describe.skipIf(missingPostgres())("on PostgreSQL", () => {
  const cluster = usePostgres();

  it("traces a rewritten recipient in the same way", async () => {
    await expectTraced({ queue: { url: (await cluster().emptyLocation()).url } });
  });
});
