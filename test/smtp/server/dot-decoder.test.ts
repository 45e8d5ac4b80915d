import { expect, it } from "vitest";
import { DotDecoder } from "../../../src/smtp/server/dot-decoder.js";

it("finds stuffing and the end of a message wherever an empty read falls", () => {
  const sent = "a\r\n..b\r\n.\r\n";
  for (let cut = 0; cut < sent.length; cut++) {
    const decoder = new DotDecoder();
    const reads = [sent.slice(0, cut), "", sent.slice(cut)];
    const decoded = reads.map((read) => decoder.decode(Buffer.from(read)));
    expect(decoded.map(({ content }) => content).join(""), `cut at ${cut}`).toBe("a\r\n.b\r\n");
    expect(decoded.at(-1)?.rest, `cut at ${cut}`).toHaveLength(0);
  }
});
