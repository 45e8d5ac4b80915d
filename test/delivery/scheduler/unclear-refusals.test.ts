import { expect, test } from "vitest";
import { HOUR, MINUTE, SECOND } from "../../../src/base/clock.js";
import { classifyReply } from "../../../src/delivery/agents/classify-reply.js";
import { parseReply } from "../../../src/smtp/client/parse-reply.js";
import { deliveryRig, gate } from "../../support/delivery.js";
import { letter, relayHome, relayIn, submit } from "../../support/relay.js";
import { scriptedServer } from "../../support/scripted-server.js";

/** Words that are on no list, with an address and an id that differ each time. */
const vague = (to: string) => `550 5.7.1 <${to}> Tarif erschoepft, Vorgang ${to.length}x${to[0]}`;
const from = (name: string) => ({ from: `${name}@example.com`, sender: `${name}@example.com` });

/** The relay at b.test refuses where `refuses` says so. Reports go elsewhere, and are taken. */
async function relayThat(refuses: (sender: string, to: string) => unknown) {
  const rig = await deliveryRig();
  rig.shaping = { ...rig.shaping, connections: 1 };
  rig.respond = async ({ envelope: { sender, recipients } }) => {
    const results = [];
    for (const { address } of recipients) {
      const refused = address.endsWith("@b.test") && (await refuses(sender, address));
      const reply = parseReply(refused ? vague(address) : "250 2.0.0 Queued");
      results.push(classifyReply({ stage: "dot", reply, remote: true }, true));
    }
    return results;
  };
  const delivery = await rig.start();
  return Object.assign(rig, {
    state: () => delivery.destinations().find((it) => it.destination === "b.test")?.state,
    delivered: () =>
      rig.outcomes.filter((it) => it.kind === "delivered" && it.address.endsWith("@b.test")).length,
    async send(to: string, changes: object = from("ann")) {
      await delivery.enqueue({ messages: [rig.mail(to, changes)] });
      await rig.settle();
    },
  });
}

test("a refusal that stands alone is tried again, and bounces after an hour", async () => {
  const rig = await relayThat(() => true);
  await rig.send("bob@b.test");
  await rig.pass(59 * MINUTE, MINUTE);
  expect([rig.state(), rig.count("bounced")]).toEqual(["ok", 0]);
  await rig.pass(MINUTE, MINUTE);
  expect(rig.count("bounced")).toBe(1);
  expect(String(rig.reports[0].content)).toContain("Status: 5.7.1");
});

test("it bounces as soon as it is refused after other mail has gone through", async () => {
  const rig = await relayThat((_, to) => to === "bad@b.test");
  await rig.send("bad@b.test");
  await rig.send("good@b.test");
  expect(rig.count("bounced")).toBe(0);
  await rig.pass(MINUTE, MINUTE);
  expect(rig.count("bounced")).toBe(1);
});

test("the copy for its other recipients counts as mail that has gone through", async () => {
  const rig = await relayThat((_, to) => to === "bad@b.test");
  const recipients = ["bad", "good"].map((it) => ({
    address: `${it}@b.test`,
    destination: "b.test",
  }));
  await rig.send("", { recipients });
  await rig.pass(MINUTE, MINUTE);
  expect([rig.delivered(), rig.count("bounced")]).toEqual([1, 1]);
});

test("mail that was under way before the refusal does not", async () => {
  const slow = gate();
  const rig = await relayThat((_, to) => to === "bad@b.test" || slow.opened);
  rig.shaping = { ...rig.shaping, connections: 2 };
  await rig.send("last-of-the-quota@b.test");
  await rig.send("bad@b.test");
  slow.open();
  await rig.pass(10 * MINUTE, MINUTE);
  expect([rig.delivered(), rig.count("bounced")]).toEqual([1, 0]);
});

test("three messages in a row pause the route, and none bounces while that lasts", async () => {
  let blocked = true;
  const rig = await relayThat(() => blocked);
  await rig.queue(30, "b.test", from("ann"));
  await rig.pass(5 * SECOND, SECOND);
  expect([rig.state(), rig.sent.length]).toEqual(["refuses-us", 3]);
  expect(rig.logged("refuses this relay")).toMatchObject([{ level: "error" }]);
  await rig.pass(2 * HOUR, 2 * MINUTE);
  expect([rig.state(), rig.count("bounced")]).toEqual(["refuses-us", 0]);
  blocked = false;
  await rig.pass(30 * MINUTE, 2 * MINUTE);
  expect([rig.state(), rig.delivered(), rig.count("bounced")]).toEqual(["ok", 30, 0]);
});

test("another sender's mail is tried at once, and then the three bounce", async () => {
  const rig = await relayThat((sender) => sender.startsWith("ann"));
  for (const name of ["a", "b", "c"]) await rig.send(`${name}@b.test`);
  expect(rig.state()).toBe("refuses-us");
  await rig.send("d@b.test", from("cy"));
  await rig.pass(SECOND);
  expect([rig.state(), rig.delivered(), rig.count("bounced")]).toEqual(["ok", 1, 0]);
  await rig.pass(MINUTE, MINUTE);
  expect([rig.state(), rig.count("bounced")]).toEqual(["ok", 3]);
});

test("it is found behind 1,500 messages of the refused sender", async () => {
  const rig = await relayThat((sender) => sender.startsWith("ann"));
  await rig.queue(1500, "b.test", from("ann"));
  await rig.pass(SECOND);
  await rig.send("d@b.test", from("cy"));
  await rig.pass(SECOND);
  expect(rig.sent[3].to).toBe("d@b.test");
  expect(rig.delivered()).toBe(1);
});

test("a blocked account is not tried at once for each of many senders", async () => {
  const rig = await relayThat(() => true);
  const messages = Array.from({ length: 50 }, (_, n) => rig.mail(`${n}@b.test`, from(`u${n}`)));
  await rig.store.commit({ messages });
  await rig.pass(5 * SECOND);
  expect(rig.sent).toHaveLength(11);
});

test("a quota that is used up again and again bounces nothing", async () => {
  let quota = 0;
  const rig = await relayThat(() => quota-- <= 0);
  await rig.queue(12, "b.test", from("ann"));
  for (let round = 0; round < 4; round++) {
    await rig.pass(30 * MINUTE, MINUTE);
    quota = 3;
  }
  await rig.pass(30 * MINUTE, MINUTE);
  expect([rig.delivered(), rig.count("bounced")]).toEqual([12, 0]);
});

test("a whole relay keeps its queue through a refusal in words that it does not know", async () => {
  const hop = await scriptedServer({ script: { RCPT: ({ address }) => vague(address) } });
  const { port, log } = await relayIn(relayHome(hop.port));
  for (const name of ["a", "b", "c"]) await submit(port, letter(), { to: [`${name}@example.net`] });
  await expect.poll(() => log.some(({ msg }) => msg.includes("refuses this relay"))).toBe(true);
  hop.script.RCPT = undefined;
  await expect.poll(() => hop.messages).toHaveLength(3);
  expect(hop.messages.map(({ sender }) => sender)).toEqual(Array(3).fill("ann@example.com"));
});
