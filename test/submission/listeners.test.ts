import { describe, expect, it } from "vitest";
import { Refusal } from "../../src/message/smtp-reply.js";
import { freePort } from "../support/ports.js";
import { CLOSED, dial, greet } from "../support/smtp-dialogue.js";
import { listenersWithFakeService } from "./fake-submission-service.js";

const at = (port: number, host = "127.0.0.1") => ({ host, port });

describe("a listener", () => {
  it("hands a message to the submission service, and answers with its queue id", async () => {
    const listen = { address: "127.0.0.1:0", name: "apps" };
    const { address, submissions } = await listenersWithFakeService({ listen });
    expect(await (await greet(address)).submit("Hi\r\n")).toBe("250 2.0.0 Queued as Q1");
    expect(submissions).toEqual([
      {
        submitter: {
          address: "127.0.0.1",
          listener: "apps",
          protocol: "ESMTP",
          helo: "client.test",
        },
        envelope: { sender: "ann@example.com", recipients: [{ address: "bob@example.net" }] },
        text: "Hi\r\n",
      },
    ]);
  });

  it("refuses a client outside access.networks, and says why", async () => {
    const access = { networks: ["10.0.4.0/24"] };
    const { address, refusals } = await listenersWithFakeService({ access });
    const client = await dial(address, { preamble: "EHLO a\r\nMAIL FROM:<>\r\n" });
    expect(await client.reply()).toBe("554 5.7.1 127.0.0.1 is not in access.networks");
    expect(await client.reply()).toBe(CLOSED);
    expect(refusals).toMatchObject([{ reason: "network", client: "127.0.0.1" }]);
  });

  it("gives a client the rights of the most specific network", async () => {
    const networks = [
      { network: "127.0.0.0/8", domains: "wide.test" },
      { network: "127.0.0.1", domains: "Narrow.test", recipientsPerHour: 5 },
      "127.0.0.0/24",
    ];
    const { address, submissions } = await listenersWithFakeService({ access: { networks } });
    await (await greet(address)).submit();
    expect(submissions[0].submitter).toMatchObject({
      domains: ["narrow.test"],
      quota: { account: "network 127.0.0.1", recipientsPerHour: 5 },
    });
  });

  it("asks the submission service for room at MAIL, and for quota at each RCPT", async () => {
    let quota = 1;
    const { address } = await listenersWithFakeService(
      { limits: { recipientsPerHour: 1 } },
      {
        async checkRoom(size) {
          if (size === 999) throw new Refusal("disk", 452, "4.3.1", "No room");
        },
        async admitRecipients(submitter, count) {
          quota -= count;
          if (quota < 0) throw new Refusal("rate", 451, "4.7.1", `${submitter.quota?.account}`);
        },
      },
    );
    const client = await greet(address);
    expect(await client.say("MAIL FROM:<> SIZE=999")).toBe("452 4.3.1 No room");
    expect(await client.envelope()).toMatch(/^250 /);
    expect(await client.say("RCPT TO:<c@c.test>")).toBe("451 4.7.1 network 127.0.0.0/8");
  });

  it("shares the connection limit with the others", async () => {
    const listen = ["127.0.0.1:0", "127.0.0.1:0"];
    const { listeners } = await listenersWithFakeService({ listen, limits: { connections: 1 } });
    await greet(listeners.addresses[0]);
    expect(await (await dial(listeners.addresses[1])).reply()).toMatch(/^421 4\.7\.0 /);
  });

  it("says what to do about a port in use, and leaves no other open", async () => {
    const { address } = await listenersWithFakeService();
    const port = await freePort();
    const listen = [`127.0.0.1:${port}`, `127.0.0.1:${address.port}`];
    await expect(listenersWithFakeService({ listen })).rejects.toThrow(
      `Cannot listen on ${listen[1]}: another program is using that port. Stop that program, or`,
    );
    await expect(dial(at(port))).rejects.toThrow("ECONNREFUSED");
  });

  it("warns of a network that holds everybody", async () => {
    const { log } = await listenersWithFakeService({ access: { networks: "0.0.0.0/0" } });
    expect(log.lines).toMatchObject([{ level: "warn", warning: expect.stringContaining("/0") }]);
  });
});

describe("a reload", () => {
  it("lets a message in flight finish, and applies new rights to the next", async () => {
    const { address, reload } = await listenersWithFakeService();
    const client = await greet(address);
    await client.envelope();
    await client.say("DATA");
    await reload({ access: { networks: "10.0.4.0/24" }, limits: { messageSize: 1000 } });
    expect(await client.say("Hi\r\n.")).toMatch(/^250 /);
    expect(await client.say("EHLO client.test")).toContain("SIZE 1000\n");
    expect(await client.submit()).toMatch(/^554 5\.7\.1 /);
  });

  it("adds and removes listeners, and keeps the clients of a removed one", async () => {
    const { listeners, address, reload } = await listenersWithFakeService();
    const client = await greet(address);
    const port = await freePort();
    await reload({ listen: `127.0.0.1:${port}` });
    expect(listeners.addresses).toEqual([at(port)]);
    expect(await (await greet(at(port))).submit()).toMatch(/^250 /);
    await expect(dial(address)).rejects.toThrow("ECONNREFUSED");
    expect(await client.submit()).toMatch(/^250 /);

    await reload({ listen: `127.0.0.1:${port}`, access: { networks: [] } });
    expect(await client.submit()).toMatch(/^554 /);
    await listeners.stop();
    expect(await client.reply()).toMatch(/^421 /);
  });

  it("can write a listener's address anew while keeping its port", async () => {
    const { address, reload } = await listenersWithFakeService();
    await reload({ listen: `127.0.0.1:${address.port}` });
    expect(await (await greet(address)).submit()).toMatch(/^250 /);
  });

  it("keeps every old setting where a new one fails", async () => {
    const taken = (await listenersWithFakeService()).address;
    const { listeners, address, reload } = await listenersWithFakeService();
    const listen = [address, taken].map(({ port }) => `127.0.0.1:${port}`);
    const access = { networks: [] };
    await expect(reload({ listen, access })).rejects.toThrow("another program");
    await expect(reload({ tls: { pfx: "absent.pfx" }, access })).rejects.toThrow("does not exist");
    expect(listeners.addresses).toEqual([address]);
    expect(await (await greet(address)).submit()).toMatch(/^250 /);
  });
});
