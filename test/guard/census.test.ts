import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { guardSchema } from "../../src/config/guard.js";
import { parseCensus } from "../../src/guard/census.js";
import { startGuard } from "../../src/guard/guard.js";
import { parsePolicy } from "../../src/guard/policy.js";
import { scratchFolder } from "../support/scratch.js";

const zipCodes = (condition: string) => ({
  zipCode: {
    zipCodeFilterStrategies: [{ strategy: "ZERO_LEADING", condition }, { strategy: "SAME" }],
  },
});

describe("a census", () => {
  it.each([
    "zip,population\n00601,17242\n90210,21134\n",
    "# From the census\r\n00601,1.7242E+04\r\n90210,21134",
    "People by place\n\nPopulation;State;ZIP Code\n17.242;PR;601\n;;\n21 134;CA;90210\n",
    '"GEO_ID","NAME","P1_001N",\n"Geography","Name"," !!Total",\n"860Z200US00601","ZCTA5 00601","17242",\n"860Z200US90210","ZCTA5 90210","21,134",',
  ])("is read from %j", (text) => {
    expect(Object.fromEntries(parseCensus(text, "a.csv"))).toEqual({
      "00601": 17242,
      90210: 21134,
    });
  });

  it.each([
    ["", /a.csv is not a census/],
    ["zip,population\n", /a.csv is not a census/],
    ["zip,population\n90210,many", /line 2: "many" is not a number/],
    ["zip,population\n90210,21,134", /line 2: the row has too many cells/],
    ["zip,population\n90210,1\nTotal,1", /line 3: "Total" is not a five-digit ZIP code/],
    ["zip,population\n90210,1\n90210,2", /line 3: 90210 is listed again/],
  ])("is refused with the cause: %j", (text, cause) => {
    expect(() => parseCensus(text, "a.csv")).toThrow(cause);
  });
});

describe("a condition on population", () => {
  it("uses the operator's census, for a policy in a request too", async () => {
    const folder = scratchFolder();
    const policy = join(folder, "policy.json");
    writeFileSync(join(folder, "zips.csv"), "zip,population\n59001,1500\n90210,21134\n");
    const identifiers = zipCodes("population < 20000");
    writeFileSync(policy, JSON.stringify({ census: "zips.csv", identifiers }));
    const guard = await startGuard(guardSchema.parse(policy));
    onTestFinished(() => guard.stop());
    const filter = async (sent?: object) =>
      (await guard.filter({ text: "59001-1234, 90210, 12345", context: "", policy: sent }))
        .filteredText;

    expect(await filter()).toBe("00001-1234, 90210, 12345");
    // 12345 is not in the census, so no comparison holds for it.
    expect(await filter({ identifiers: zipCodes("population != 1500") })).toBe(
      "59001-1234, 00010, 12345",
    );
    await expect(filter({ census: join(folder, "zips.csv"), identifiers })).rejects.toThrow(
      /only a policy file may name a census/,
    );
  });

  it("is refused where no census is named", () => {
    expect(() => parsePolicy({ identifiers: zipCodes("population < 9") })).toThrow(
      /needs a census/,
    );
  });
});
