import { expect, test } from "vitest";
import { gather } from "../../src/message/body.js";
import { SCHEDULED } from "../support/store.js";
import { query } from "./set-up.js";

const literal = ({ engine }, text: string) =>
  engine === "postgres" ? `'${text}'::bytea` : `CAST('${text}' AS BLOB)`;

const CHUNK = 256 * 1024;

export function checksumRules(open) {
  // "a" and "c" differ in one bit.
  test.for([
    ["header", 4, "contents SET header", ""],
    ["body", 4, "contents SET body", ""],
    ["body", CHUNK + 4, "chunks SET bytes", "WHERE start > 0"],
  ])("finds a flipped bit in the %s, with a body of %i bytes", async ([part, size, set, where]) => {
    const { store, add, location } = await open();
    const { id } = await add({ header: Buffer.from("aaaa"), body: "a".repeat(size) });
    await add();
    const onlyFirst = where || `WHERE queue_id = '${id}'`;
    await query(location, `UPDATE ${set} = ${literal(location, "aaca")} ${onlyFirst}`);

    const claims = await store.claim(SCHEDULED, 9);
    const damaged = claims.find(({ message }) => message.id === id);
    expect(damaged.body.bytes).toBeUndefined();
    await expect(gather(damaged.body.read())).rejects.toThrow(`${id} is damaged: its ${part}`);
    expect(claims.filter((claim) => claim.damage())).toEqual([damaged]);
  });

  test("takes a missing chunk for damage", async () => {
    const { store, add, location } = await open();
    await add({ body: Buffer.alloc(CHUNK + 4) });
    await query(location, "DELETE FROM chunks WHERE start > 0");
    const [claim] = await store.claim(SCHEDULED, 1);
    await expect(gather(claim.body.read())).rejects.toThrow("a part of its body cannot be read");
  });

  test.for([4, CHUNK + 4])("gives back %i bytes that have no checksum", async (size) => {
    const { store, add, location } = await open();
    const { header, body } = await add({ body: "a".repeat(size) });
    await query(location, "UPDATE contents SET header_crc = NULL, body_crc = NULL");
    const [claim] = await store.claim(SCHEDULED, 1);
    expect((await gather(claim.body.read())).equals(body.bytes)).toBe(true);
    expect([claim.header, claim.damage()]).toEqual([header, undefined]);
  });
}
