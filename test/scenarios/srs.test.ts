import { describe, expect, it } from "vitest";
import { DAY } from "../../src/base/clock.js";
import { parseSettings } from "../../src/config/load.js";
import { srsForward } from "../../src/message/srs.js";
import { deliveredBy, letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";

const scheme = { domain: "example.com", secrets: ["a secret of ours"], hashLength: 4 };
const wrapped = (address = "eve@other.test", at = Date.now()) => srsForward(address, scheme, at);
const BOUNCE = letter("MAILER-DAEMON@example.net");

async function forwarder(srs = {}, settings = {}) {
  const hop = await scriptedServer({
    script: {
      RCPT: ({ address }) => (address.startsWith("gone") ? "550 5.1.1 No such user" : undefined),
    },
  });
  const { relay, port } = await relayIn(
    relayHome(hop.port, {
      forwarding: { domain: "example.com", srs: { secret: scheme.secrets[0], ...srs } },
      feedback: { listen: { address: "127.0.0.1:0", recipients: ["reports@example.com"] } },
      ...settings,
    }),
  );
  return { hop, port, feedback: relay.feedbackAddresses!.reports!.port };
}

describe("forwarding with SRS", () => {
  it("wraps a foreign sender, and passes its bounce back unsigned", async () => {
    const { hop, port, feedback } = await forwarder();
    const sent = await deliveredBy(port, hop)(letter("eve@other.test"), { from: "eve@other.test" });
    expect(sent.sender).toMatch(/^SRS0=.{4}=..=other\.test=eve@example\.com$/);
    expect(sent.text).toMatch(/^DKIM-Signature:/);

    const back = await deliveredBy(feedback, hop)(BOUNCE, { from: "", to: [sent.sender] });
    expect(back).toMatchObject({ sender: "", recipients: ["eve@other.test"] });
    expect(back.text).toContain("From: MAILER-DAEMON@example.net");
    expect(back.text).not.toContain("DKIM-Signature");
  });

  it("leaves the null sender and our own senders as they are", async () => {
    const { hop, port } = await forwarder();
    for (const from of ["", "list@news.example.com"]) {
      expect((await deliveredBy(port, hop)(letter("eve@other.test"), { from })).sender).toBe(from);
    }
  });

  it("sends its own bounce straight to the original sender", async () => {
    const { hop, port } = await forwarder();
    const envelope = { from: "eve@other.test", to: ["gone@example.net"] };
    const bounce = await deliveredBy(port, hop)(letter("eve@other.test"), envelope);
    expect(bounce).toMatchObject({ sender: "", recipients: ["eve@other.test"] });
  });

  it("neither signs nor passes on a return's From in our own domain", async () => {
    const { hop, feedback } = await forwarder();
    for (const from of ["ann@example.com", "ann", "eve@other.test\r\nFrom: ann@example.com"]) {
      const { text } = await deliveredBy(feedback, hop)(letter(from), {
        from: "",
        to: [wrapped()],
      });
      expect(text).not.toContain("DKIM-Signature");
      expect(text.match(/^From:.*/gm)).toEqual([
        "From: Mail Delivery System <MAILER-DAEMON@relay.example.com>",
      ]);
    }
  });

  it("refuses a return that is forged, stale, from a sender, or for anyone else too", async () => {
    const { feedback } = await forwarder();
    const reply = (to: string[], from = "") => submit(feedback, BOUNCE, { from, to });
    expect(await reply([wrapped().replace("=eve", "=bob")])).toMatch(/^550 5.1.1 .* not made here/);
    expect(await reply([wrapped(undefined, Date.now() - 22 * DAY)])).toMatch(/^550 .* 21 days old/);
    expect(await reply([wrapped()], "bob@example.net")).toMatch(/^550 5.7.1 .* only bounces/);
    expect(await reply([wrapped(), "bob@example.net"])).toMatch(/^452 /);
    expect(await reply(["reports@example.com", wrapped()])).toMatch(/^452 /);
    expect(await reply(["bob@example.net"])).toMatch(/^550 5.7.1/);
    expect(await reply(["reports@example.com"])).toMatch(/^250 .*Report stored/);
  });

  it("limits returns for each address, for each client, and in all", async () => {
    const { feedback } = await forwarder({ returnsPerHour: 3 });
    const code = async (name: string, localAddress: string) => {
      const envelope = { from: "", to: [wrapped(`${name}@other.test`)], localAddress };
      return (await submit(feedback, BOUNCE, envelope)).slice(0, 3);
    };
    const codes = [];
    for (const name of ["a", "a", "b", "c"]) codes.push(await code(name, "127.0.0.1"));
    for (const name of ["c", "d"]) codes.push(await code(name, "127.0.0.2"));
    expect(codes).toEqual(["250", "451", "250", "451", "250", "451"]);
  });

  it("needs no address for reports on a listener that takes only returns", async () => {
    const listening = { feedback: { listen: { address: "127.0.0.1:0" } } };
    const { feedback } = await forwarder({}, listening);
    expect(await submit(feedback, BOUNCE, { from: "", to: [wrapped()] })).toMatch(/^250 /);
    await expect(forwarder({}, { ...listening, forwarding: undefined })).rejects.toThrow(
      /must name an address/,
    );
  });

  it.each([
    [{}, /sender is missing/],
    [{ srs: { secret: "s" }, rewriteFrom: true }, /rewriteFrom needs it/],
    [{ srs: { secret: "s" }, sender: "a@example.com" }, /no use beside srs/],
    [{ srs: { secret: [] } }, /secret is empty/],
  ])("refuses the settings %j", (more, error) => {
    const forwarding = { domain: "example.com", ...more };
    expect(() =>
      parseSettings({ domains: { "example.com": {} }, upstream: "direct", forwarding }),
    ).toThrow(error);
  });
});

it("a stream can match the envelope sender", async () => {
  const stream = (sender: string, to: string) => ({
    match: { sender },
    rewrite: { recipients: to },
  });
  const streams = {
    lists: stream("*-bounces@example.com", "lists@example.net"),
    others: stream("*@*", "others@example.net"),
    bounces: stream("<>", "bounces@example.net"),
  };
  const { hop, port } = await forwarder({}, { streams });
  for (const from of ["News-bounces@example.com", "ann@example.com", ""]) {
    await deliveredBy(port, hop)(letter(), { from });
  }
  expect(hop.messages.map((it) => it.recipients[0].split("@")[0])).toEqual(Object.keys(streams));
});
