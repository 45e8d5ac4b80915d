import { expect, it } from "vitest";
import { fakeClock } from "../support/fake-clock.js";
import { letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";

it("sums up the mail that a relay has handled", async () => {
  const hop = await scriptedServer();
  const home = relayHome(hop.port);
  // The store's clock stands at noon, so that the test cannot straddle midnight.
  const { port } = await relayIn(home, { clock: fakeClock(new Date(2027, 0, 31, 12).getTime()) });
  await submit(port, letter(), { to: ["bob@example.net", "cy@example.org"] });
  await submit(port, letter("eve@other.test"));
  const stats = async (...args: string[]) => (await home.runIn("stats", ...args)).stdout;
  await expect.poll(() => stats("--day", "2027-01-31")).toMatch(/Delivered +3 recipients/);
  const text = await stats("--day", "2027-01-31", "--limit", "1");
  expect(text).toMatch(/Accepted +2 messages, .*, 1 unsigned/);
  expect(text).toMatch(/Sender domain.*\nexample.com +1 +0 +2\nand 1 more/);
  expect(await stats("--day", "2027-02-01")).toMatch(/^No mail on 2027-02-01/);
  expect(JSON.parse(await stats("--day", "2001-01-01", "--json")).complete).toBe(false);
  for (const day of ["2027-02-31", "31/01/2027", "NaN-NaN-NaN"]) {
    expect((await home.runIn("stats", "--day", day)).status).toBe(2);
  }
});
