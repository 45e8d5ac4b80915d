// The built command is killed while the next hop misbehaves. FAULT_KILLS and FAULT_SEED make the
// run longer or different.
import { cpSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { drained, hand, LETTER, recorded } from "../support/outcomes.js";
import { relayHome, serve } from "../support/relay.js";
import { scratchFolder } from "../support/scratch.js";
import { DROP, scriptedServer, type Step } from "../support/scripted-server.js";
import { greet } from "../support/smtp-dialogue.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";

const KILLS = Number(process.env.FAULT_KILLS ?? 5);
const SEED = Number(process.env.FAULT_SEED ?? 1);
const CONNECTIONS = 4;

/** The next hop kept a message for one recipient. `life` counts the relay's processes. */
interface Arrival {
  key: string;
  life: number;
  replyLost: boolean;
}

const keyOf = (messageId: string, address: string) => `${messageId} ${address}`;

/** Why each repeated arrival came. `stored[life]` is what the queue had as delivered at that kill. */
function duplicates(arrivals: Arrival[], stored: Set<string>[]) {
  const last = new Map<string, Arrival>();
  return arrivals.flatMap((arrival) => {
    const before = last.get(arrival.key);
    last.set(arrival.key, arrival);
    if (!before) return [];
    if (before.replyLost) return "reply lost";
    const killedFirst = arrival.life > before.life && !stored[before.life].has(arrival.key);
    return killedFirst ? "killed before the commit" : `forbidden: ${arrival.key}`;
  });
}

test("the check tells an allowed duplicate from any other", () => {
  const twice = (life: number, replyLost: boolean, stored: string[]) =>
    duplicates(
      [
        { key: "k", life: 0, replyLost },
        { key: "k", life, replyLost: false },
      ],
      [new Set(stored)],
    );
  expect(twice(0, true, [])).toEqual(["reply lost"]);
  expect(twice(1, false, [])).toEqual(["killed before the commit"]);
  expect(twice(0, false, [])).toEqual(["forbidden: k"]);
  expect(twice(1, false, ["k"])).toEqual(["forbidden: k"]);
});

/** Read from a copy, so that it is still the relay that recovers from the kill. */
function deliveredAtKill(home: { folder: string }) {
  const folder = scratchFolder();
  cpSync(join(home.folder, "data"), join(folder, "data"), { recursive: true });
  const delivered = recorded({ folder }).filter(({ state }) => state === "delivered");
  return new Set(delivered.map(({ messageId, address }) => keyOf(messageId, address)));
}

/** Whole numbers from 0 to 99, the same for the same seed. */
function dice(seed: number) {
  const all = fc.sample(fc.noBias(fc.nat(99)), { seed, numRuns: 10_007 });
  let next = 0;
  return () => all[next++ % all.length];
}

/** Submits until the relay dies. Each message has a sender of its own, to tell the bounces apart. */
async function submitAll(port: number, names: string[], onAccept: (name: string) => void) {
  const client = await greet({ host: "127.0.0.1", port });
  for (const name of names) {
    const recipients = ["a", "b", "gone"].slice(0, 1 + (Number(name.at(-1)) % 3));
    const commands = recipients.map((who) => `RCPT TO:<${who}@${name}.test>`);
    await client.say(`MAIL FROM:<${name}@example.com>`, ...commands, "DATA");
    const answer = await client.say(`Message-ID: <${name}@example.com>\r\n${LETTER}.`);
    if (!answer.startsWith("250")) return;
    for (const who of recipients) onAccept(`${who}@${name}.test`);
  }
}

test(
  `loses nothing in ${KILLS} kills, and repeats only what it must`,
  { timeout: 120_000 + KILLS * 10_000 },
  async ({ annotate }) => {
    const [fault, chance] = [dice(SEED), dice(SEED + 1)];
    const arrivals: Arrival[] = [];
    const stored: Set<string>[] = [];
    const accepted: string[] = [];
    /** Each thing that happens is a point at which the relay may be killed. */
    let step = () => {};

    const keep = ({ bytes, recipients }: Step, replyLost: boolean) => {
      const [, messageId] = /^Message-ID: (.*)/m.exec(String(bytes));
      const life = stored.length;
      arrivals.push(...recipients.map((to) => ({ key: keyOf(messageId, to), life, replyLost })));
    };
    const hop = await scriptedServer({
      script: {
        greeting: () => (fault() < 10 ? DROP : undefined),
        RCPT({ address }) {
          step();
          if (fault() < 10) return "451 4.3.0 Try later";
          return address.startsWith("gone@") ? "550 5.1.1 Unknown" : undefined;
        },
        message(message) {
          step();
          const roll = fault();
          if (roll < 10) return roll < 5 ? DROP : "451 4.3.0 Try later";
          keep(message, roll < 15);
          return roll < 15 ? DROP : undefined;
        },
      },
    });
    const home = relayHome(hop.port, {
      queue: { url: "sqlite:data/queue.db", retry: ["30ms"] },
      shaping: { upstream: { connections: CONNECTIONS } },
    });

    for (let life = 0; life < KILLS; life++) {
      const relay = await serve(home);
      let left = 20 + 2 * chance();
      const lag = chance() % 4;
      const kill = () => void relay.signal("SIGKILL");
      step = () => {
        if (--left !== 0) return;
        if (lag === 0) kill();
        else setTimeout(kill, lag);
      };
      const clients = [0, 1, 2].map((client) => {
        const names = Array.from({ length: 40 }, (_, n) => `m${life}-${client}-${n}`);
        return submitAll(relay.port, names, (address) => (accepted.push(address), step()));
      });
      await Promise.allSettled(clients);
      expect(await relay.exited).toBeNull();
      step = () => {};
      await expect.poll(() => hop.openConnections()).toBe(0);
      stored.push(deliveredAtKill(home));

      // A kill may catch only the messages that were being sent or settled, at five a connection.
      const caught = arrivals.filter(
        (one) => one.life === life && !one.replyLost && !stored[life].has(one.key),
      );
      const messages = new Set(caught.map(({ key }) => key.split(" ")[0]));
      expect(messages.size).toBeLessThanOrEqual(5 * CONNECTIONS);
    }
    await serve(home);
    const states = new Map((await drained(home)).map(({ address, state }) => [address, state]));

    const copiesFor = (address: string) =>
      new Set(arrivals.map(({ key }) => key).filter((key) => key.endsWith(` ${address}`))).size;
    const fates = accepted.map((address) => {
      const [, who, name] = /^(\w+)@(.*)\.test$/.exec(address);
      return `${who} ${states.get(address)} ${copiesFor(who === "gone" ? `${name}@example.com` : address)}`;
    });
    expect(new Set(fates)).toEqual(new Set(["a delivered 1", "b delivered 1", "gone bounced 1"]));

    const repeats = duplicates(arrivals, stored);
    expect(repeats.filter((cause) => cause.startsWith("forbidden"))).toEqual([]);
    const lost = repeats.filter((cause) => cause === "reply lost").length;
    await annotate(
      `${accepted.length} recipients; repeats: ${lost} lost replies, ${repeats.length - lost} kills`,
    );
  },
);

test.skipIf(missingDkimpy())(
  "mail taken while the upstream is down survives SIGKILL, valid",
  async () => {
    const hop = await scriptedServer();
    await hop.stop();
    const home = relayHome(hop.port);
    const relay = await serve(home);
    const addresses = Array.from({ length: 20 }, (_, n) => `${n}@b.test`);
    await Promise.all(addresses.map((address) => hand(relay.port, { to: [`<${address}>`] })));
    await relay.signal("SIGKILL");
    await hop.start();
    await serve(home);
    await drained(home);
    expect(hop.messages.flatMap(({ recipients }) => recipients).toSorted()).toEqual(
      addresses.toSorted(),
    );
    const verdicts = await dkimpy(
      hop.messages.map(({ bytes }) => bytes),
      home.dns,
    );
    expect(verdicts).toEqual(addresses.map(() => [true]));
  },
);
