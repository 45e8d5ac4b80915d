import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { compileFilter } from "../../src/guard/filter.js";
import { findInMarkup } from "../../src/guard/markup.js";
import { parsePolicy } from "../../src/guard/policy.js";
import { applyEdits } from "../../src/guard/view.js";

async function redacted(source: string, language: "html" | "xml" = "html") {
  const identifiers = {
    creditCard: { creditCardFilterStrategies: { redactionFormat: "X" } },
    dictionaries: [{ terms: ["title"], dictionaryFilterStrategies: { redactionFormat: "a b" } }],
  };
  const filter = compileFilter(parsePolicy({ identifiers }));
  const edits = (await findInMarkup(source, language, async (text) => filter(text, ""))).flatMap(
    (found) => found.edits,
  );
  return applyEdits(
    source,
    edits.toSorted((a, b) => a.start - b.start),
  );
}

const CARD = "4111111111111111";

describe("markup", () => {
  it("loses every digit of a card and no tag, however the two are mixed", async () => {
    const between = fc.constantFrom(
      "",
      "",
      "<b>",
      "</b>",
      '<a title="a>b">',
      "<!-- c -->",
      "<wbr>",
    );
    const digit = fc.tuple(between, fc.constantFrom("@", "&#x3@;", "&#xff1@;", "@&shy;"));
    const property = fc.asyncProperty(
      fc.array(digit, { minLength: 16, maxLength: 16 }),
      async (pieces) => {
        const html = pieces
          .map(([tag, form], place) => tag + form.replace("@", CARD[place]!))
          .join("");
        const tags = pieces.map(([tag]) => tag);
        expect((await redacted(`<p>&lt; ${html}</p>`)).replace("&shy;</p>", "</p>")).toBe(
          `<p>&lt; ${tags[0]}X${tags.slice(1).join("")}</p>`,
        );
      },
    );
    await fc.assert(property, { seed: 7, numRuns: 100 });
  });

  it("has the values of attributes rewritten, and never their names", async () => {
    expect(
      await redacted(`<a title=title alt='&amp; ${CARD}, ${CARD}'><!--title--><i title="">`),
    ).toBe("<a title=a&#32;b alt='&amp; X, X'><!--a&#32;b--><i title=\"\">");
  });

  it.each([
    [`<a href="tel:${CARD}">${CARD}</a>`, '<a href="tel:X">X</a>'],
    [
      `<span>Ann</span><span>${CARD}</span><span>Lee</span>`,
      "<span>Ann</span><span>X</span><span>Lee</span>",
    ],
    [`<b>${CARD}</b><button>copy</button>`, "<b>X</b><button>copy</button>"],
    ["<pre>1001\r\n4111 1111 1111 1111\r\n2002</pre>", "<pre>1001\r\nX\r\n2002</pre>"],
    [`${CARD}<td><p>CVV</p>\n</td>\n<td>\n<p>123`, "X<td><p>CVV</p>\n</td>\n<td>\n<p>X"],
  ])("is read as it is laid out: %j", async (html, expected) => {
    expect(await redacted(html)).toBe(expected);
  });

  it("ends a number at any tag in XML", async () => {
    expect(
      await redacted(`<a n="${CARD}"><b>7</b><b>${CARD}</b><![CDATA[${CARD}]]></a>`, "xml"),
    ).toBe('<a n="X"><b>7</b><b>X</b><![CDATA[X]]></a>');
  });
});
