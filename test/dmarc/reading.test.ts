import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { zipSync } from "fflate";
import { expect, test } from "vitest";
import { readReports } from "../../src/dmarc/reading/read.js";
import { memoryBody } from "../../src/message/body.js";
import { sealpostIn } from "../support/command.js";
import { missing } from "../support/presence.js";
import { FORGER, RELAY, reportMail, reportXml } from "./reports.js";

const CORPUS = join(import.meta.dirname, "../../../shared/corpus/dmarc");
const XML = reportXml([RELAY, FORGER]);

async function read(input: string | Uint8Array) {
  const found: any[] = [];
  for await (const it of readReports(memoryBody(Buffer.from(input)), () => ({ add() {} }))) {
    found.push("report" in it ? it.report : it);
  }
  return found;
}

test.skipIf(missing("the DMARC corpus", existsSync(CORPUS)))(
  "gives the manifest's figures for every real report",
  async () => {
    const manifest = JSON.parse(readFileSync(join(CORPUS, "manifest.json"), "utf8"));
    const files = manifest.map(({ file }) => file);
    const { stdout, stderr } = await sealpostIn(["dmarc", "parse", ...files], { cwd: CORPUS });
    expect(stderr).toBe("");
    const reports = stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(reports).toMatchObject(manifest);
    for (const { sourceIp, domain } of reports.filter(({ kind }) => kind === "failure")) {
      expect(`${sourceIp} ${domain}`).toMatch(/^[\d.]+ \w+\.\w+/);
    }
  },
);

test.each([
  ["a byte-order mark and blank lines", `\ufeff\n\n${XML}`],
  ["UTF-16", Buffer.from(`\ufeff${XML}`, "utf16le")],
  ["prefixed names", XML.replace(/<(\/?)(?=\w)/g, "<$1d:")],
  ["capitals", XML.toUpperCase()],
  ["a bare ampersand", XML.replace("receiver.example", "AT&T")],
  ["CDATA and padding", XML.replace(">300<", ">\n <![CDATA[300]]> <")],
  ["no last tag", XML.replace("</feedback>", "")],
  ["gzip twice", gzipSync(gzipSync(XML))],
  ["a zip with other files", zipSync({ "a.txt": Buffer.from("Hi"), "b/r.xml": Buffer.from(XML) })],
  ["mail with bare line feeds", reportMail(XML, "a.example").replaceAll("\r", "")],
])("reads a report with %s", async (_, input) => {
  expect(await read(input)).toMatchObject([{ domain: "example.com", messages: 340, passing: 300 }]);
});

test("reads the reports that follow a damaged one in an archive", async () => {
  const long = gzipSync(XML + " ".repeat(1e6));
  const archive = zipSync({ "a.gz": long.subarray(0, -30), "b.xml": Buffer.from(XML) });
  expect(await read(archive)).toMatchObject([
    { refused: expect.stringContaining("damaged") },
    { messages: 340 },
  ]);
});

test("gives the event loop a turn for each file in an archive, and stops at 20 broken", async () => {
  const archive = (text: string) =>
    zipSync(Object.fromEntries([...Array(50).keys()].map((n) => [n, Buffer.from(text)])), {
      level: 0,
    });
  let turns = 0;
  let next = setImmediate(function count() {
    turns += 1;
    next = setImmediate(count);
  });
  await read(archive(""));
  clearImmediate(next);
  expect(turns).toBeGreaterThanOrEqual(50);
  expect(await read(archive("<feedback><record>"))).toHaveLength(20);
});

test("expands no entity", async () => {
  const declared = XML.replace("<feedback>", '<!DOCTYPE f [<!ENTITY a "long">]><feedback>');
  expect(await read(declared.replace("receiver.example", "&a;"))).toMatchObject([
    { reporter: "&a;" },
  ]);
});

const megabyte = gzipSync(Buffer.alloc(1e6, " "));

test.each([
  ["larger than 100 MB", Buffer.concat([gzipSync("<feedback>"), ...Array(101).fill(megabyte)])],
  ["more than 32 levels", `<feedback>${"<a>".repeat(32)}`],
  ["more than 32 levels", `{"policies":${"[".repeat(32)}`],
  ["cut short", XML.slice(0, -60)],
  ["cut short", gzipSync(XML).subarray(0, -30)],
  ["not a number", XML.replace(">300<", ">-1<")],
])("refuses a report that is %s", async (cause, input) => {
  expect(await read(input)).toEqual([{ refused: expect.stringContaining(cause) }]);
});
