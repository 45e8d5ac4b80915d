import fc from "fast-check";
import { expect, it } from "vitest";
import { asker } from "../../support/admin.js";
import { operator, scene, TOKEN } from "./scene.js";

const ENDINGS = { fine: "delivered", later: "deferred", gone: "bounced" };
const fate = fc.constantFrom("fine", "later", "gone");
/** The sender's fate is that of any bounce notice, which must never be counted. */
const mail = fc.record({ sender: fate, to: fc.array(fate, { minLength: 1, maxLength: 4 }) });

it("the overview's counts equal history's, whatever becomes of mail and its notices", async () => {
  const { url, send } = await scene();
  const ann = await operator(url);
  const trace = async (id: string) =>
    (await asker(url)(`GET /api/trace?q=${id}`, { token: TOKEN })).body.messages;
  const history = { accepted: 0, delivered: 0, deferred: 0, bounced: 0 };
  let notices = 0;

  const shown = async () => {
    const text = await ann.read("/");
    const flow = text.slice(text.indexOf("Last day"));
    const figure = (name: string) => Number(new RegExp(`${name} (\\d+)`, "i").exec(flow)?.[1]);
    const names = Object.keys(history);
    return {
      ...Object.fromEntries(names.map((it) => [it, figure(it)])),
      reached: Number(/(\d+) recipients? reached/.exec(text)?.[1]),
    };
  };

  const property = fc.asyncProperty(
    fc.array(mail, { minLength: 1, maxLength: 3 }),
    async (batch) => {
      for (const { sender, to } of batch) {
        const recipients = to.map((it, index) => `${it}${index}@example.net`).join(", ");
        const id = await send("Hello", recipients, `${sender}@example.com`);
        const isTried = (message) => message.recipients.every(({ attempts }) => attempts > 0);
        await expect.poll(async () => (await trace(id)).every(isTried)).toBe(true);
        const [message, ...reports] = await trace(id);
        const kinds = message.events.map(({ kind }) => kind).filter((kind) => kind in history);
        expect(kinds.toSorted()).toEqual(to.map((it) => ENDINGS[it]).toSorted());
        for (const kind of ["accepted", ...kinds]) history[kind]++;
        notices += reports.length;
      }
      await expect.poll(shown).toEqual({ ...history, reached: history.delivered });
    },
  );
  await fc.assert(property, { seed: 19, numRuns: 12, endOnFailure: true });
  expect(notices).toBeGreaterThan(5);
});
