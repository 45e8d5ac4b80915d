import { describe, expect, it } from "vitest";
import { applyEdits, viewOf } from "../../src/guard/view.js";

describe("a text of thousands of pieces", () => {
  const numbers = Array.from({ length: 3000 }, (_, index) => String(index));
  const source = numbers.join("<br>");

  it("is seen whole and in order, with the way back to its source", () => {
    const view = viewOf(source, /<br>/g, () => "\n");
    expect(view.text).toBe(numbers.join("\n"));
    const { start, end } = view.locate(view.text.indexOf("2998"), view.text.length);
    expect(source.slice(start, end)).toBe("2998<br>2999");
  });

  it("has every edit made, and the rest kept", () => {
    const edits = Array.from(source.matchAll(/<br>/g), ({ index }) => ({
      start: index,
      end: index + 4,
      replacement: ", ",
    }));
    expect(applyEdits(source, edits)).toBe(numbers.join(", "));
  });
});
