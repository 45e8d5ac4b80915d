import { describe, expect, it } from "vitest";
import { gather } from "../../src/message/body.js";
import { splitMessage } from "../../src/message/header-reader.js";
import { serializeHeader } from "../../src/message/header.js";
import { DEFAULT_LIMITS as limits } from "../../src/message/limits.js";
import { makeDraft } from "../../src/signing/make-draft.js";
import { signDraft } from "../../src/signing/sign-draft.js";
import { memorySpools as spools } from "../../src/signing/spool/memory-spool.js";
import { receiveHeader } from "../../src/signing/spool/receive-header.js";
import { BODIES, HEADERS } from "../support/awkward-mail.js";
import { bytes, inChunks, lines } from "../support/repair.js";

async function editsFor(message: string) {
  const received = await receiveHeader(inChunks(bytes(message)), limits);
  const options = { spools, limits, signers: [], now: 0, domain: "example.com" };
  const draft = await makeDraft(received, { ...options, eightBit: "convert" });
  const { header } = received.asReceived;
  const signed = await signDraft(draft, [], options);
  return { header, draft, edits: signed.edits(header) };
}

describe("the edits of a signed draft", () => {
  const from = "From: ann@example.com";
  const complete = [from, "Date: Thu, 01 Jan 2026 00:00:00 +0000", "Message-ID: <1@example.com>"];

  it("are empty for mail that needs no repair", async () => {
    const { edits } = await editsFor(lines(...complete, "", "Hello"));
    expect(edits).toEqual({ remove: [], insert: [], body: undefined });
  });

  it("touch only the fields that were repaired", async () => {
    const { edits } = await editsFor(lines("Bcc: bob@example.net", from, "", "Hello"));
    expect(edits.remove.map(({ name }) => name)).toEqual(["bcc"]);
    expect(edits.insert.map(({ index, field }) => [index, field.name])).toEqual([
      [1, "date"],
      [2, "message-id"],
    ]);
    expect(edits.body).toBeUndefined();
  });

  it.each(Object.entries({ ...BODIES, ...HEADERS }))(
    "turn the received message into the draft: %s",
    async (_, { message }) => {
      const { header, draft, edits } = await editsFor(message);
      const edited = header.filter((field) => !edits.remove.includes(field));
      for (const { index, field } of edits.insert) edited.splice(index, 0, field);
      expect(serializeHeader(edited).equals(serializeHeader(draft.header))).toBe(true);

      const body = edits.body ?? splitMessage(bytes(message), limits).body;
      expect((await gather(body.read())).equals(await gather(draft.body.read()))).toBe(true);
    },
  );
});
