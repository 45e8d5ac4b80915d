// These use no browser, and so also show that each page works with no script.
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { Operations } from "../../../src/admin/operations.js";
import { MINUTE, systemClock } from "../../../src/base/clock.js";
import { operator, scene } from "./scene.js";

async function loggedIn(options?: Parameters<typeof scene>[0]) {
  const world = await scene(options);
  const ann = await operator(world.url);
  const expectPage = (path: string, words: string) =>
    expect.poll(() => ann.read(path)).toContain(words);
  return { ...world, ann, expectPage };
}

/** Posts a form that leads to a question, and gives the fingerprint that answers it. */
async function question(ann, path: string, fields: Record<string, string>, words: string) {
  const { markup, text } = await ann.ask((await ann.post(path, fields)).to);
  expect(text).toContain(words);
  return /name="confirmed" value="([^"]+)"/.exec(markup)![1];
}

describe("the overview", () => {
  it("says whether mail is flowing and signed, and what to do where it is not", async () => {
    const { ann, send, hop, expectPage } = await loggedIn();
    expect(await ann.read("/")).toMatch(/Ready for mail.*Set this relay as the smart host/);
    await send("Hello", "bob@example.net");
    await expectPage("/", "Mail is flowing and signed");
    expect((await ann.ask("/")).markup).toContain(
      'aria-label="In the last hour, 1 message accepted. Recipients: 1 delivered, 0 deferred, 0 bounced."',
    );
    await send("Hello", "bob@example.net", "eve@unknown.test");
    expect(await ann.read("/")).toMatch(/One thing needs a look.*1 message went unsigned/);
    hop.script.MAIL = "530 5.7.0 Authentication required";
    await send("Hello", "bob@example.net");
    await expectPage("/", "Destination upstream refuses this relay");
    expect(await ann.read("/")).toMatch(/Some mail is held up.*Authentication required/);
  });

  it("does not say that it is ready for mail while the disk is short", async () => {
    const { ann } = await loggedIn({ settings: { limits: { freeDisk: "1000000GiB" } } });
    expect(await ann.read("/")).toMatch(/No mail is being taken.*The disk is short of space/);
  });

  it("does not call mail flowing on the strength of what went half an hour ago", async () => {
    let ahead = 0;
    const clock = { ...systemClock, now: () => Date.now() + ahead };
    const { send, expectPage } = await loggedIn({ clock });
    await expectPage(`/messages/${await send("Hello", "bob@example.net")}`, "Delivered bob");
    await expectPage("/", "Mail is flowing and signed");
    ahead += 30 * MINUTE;
    await send("Hello", [1, 2, 3, 4, 5].map((n) => `later${n}@example.net`).join(", "));
    await expectPage("/", "Mail is held up In the last hour");
    await expectPage("/", "5 deferrals and no delivery in the last 10 minutes");
  });

  it("says so where the queue is away, and the pages that need none go on", async () => {
    const { ann } = await loggedIn();
    const spy = vi.spyOn(Operations.prototype, "overview").mockRejectedValue(new Error("no disk"));
    onTestFinished(() => spy.mockRestore());
    expect(await ann.ask("/")).toMatchObject({
      status: 503,
      text: expect.stringMatching(/The queue does not answer.*no disk/),
    });
    expect((await ann.ask("/domains")).status).toBe(200);
  });

  it("names a key that cannot sign, and a record that has gone", async () => {
    const { ann, home, dns, expectPage } = await loggedIn();
    dns.remove("s1._domainkey.example.com");
    home.configure({ dns: dns.settings });
    expect(await ann.press("/reload")).toContain("The settings and keys were read again");
    await expectPage("/", "Receivers cannot verify some mail");
    home.settings.domains["example.org"] = { selectors: ["lost"] };
    await ann.press("/reload");
    expect(await ann.read("/")).toMatch(/Some mail cannot be signed.*Key lost of example.org/);
    home.configure({ hostnam: "typo" });
    expect(await ann.press("/reload")).toMatch(/The old settings stay in use.*hostnam/);
  });
});

describe("a domain", () => {
  it("is checked against DNS on its own page", async () => {
    const { ann, home, dns } = await loggedIn();
    const name = "s1._domainkey.example.com";
    expect(await ann.read("/domains")).toContain(home.dns[name]);
    expect(dns.queries).toEqual([]);
    expect(await ann.read("/domains/EXAMPLE.com")).toMatch(/DKIM s1 Published.*has no SPF record/);
    dns.remove(name);
    expect(await ann.read("/domains/example.com")).toContain("DKIM s1 Missing or wrong");
    expect((await ann.ask("/domains/example.org")).status).toBe(404);
  });

  it("shows the new key of a rotation as work to do, and not as mail that fails", async () => {
    const { ann, home, dns, expectPage } = await loggedIn();
    dns.set("example.com", { txt: "v=spf1 ip4:8.8.4.0/24 -all" });
    dns.set("_dmarc.example.com", { txt: "v=DMARC1; p=reject" });
    home.configure({ dns: dns.settings });
    expect(await home.runIn("rotate")).toMatchObject({ status: 0 });
    await ann.press("/reload");
    await expectPage("/domains", "Missing or wrong");
    expect(await ann.read("/domains")).toMatch(/not signing.*Rotation.*s1 goes on signing/);
    expect(await ann.read("/")).toMatch(/One thing needs a look.*is waiting for you/);
  });
});

describe("the queue", () => {
  it("acts on nothing where nothing is ticked, and on all only within the filter", async () => {
    const { ann, send, expectPage } = await loggedIn();
    await send("One", "later@example.net");
    await send("Two", "later@example.org");
    await expectPage("/queue", "Mailbox is full2 recipients");
    expect(await ann.press("/queue/hold")).toContain("Nothing was changed. Tick some messages");
    const all = { scope: "all", to: "example.org", from: "" };
    const confirmed = await question(ann, "/queue/hold", all, "Hold 1 message?");
    expect(await ann.press("/queue/hold", { ...all, confirmed })).toContain(
      "Held 1 message, for 1 recipient.",
    );
    expect(await ann.read("/queue?state=held")).toMatch(/1 message.*Two.*Held by ops/);
    expect(await ann.read("/queue?state=failed")).toContain("No waiting mail matches");
    expect(await ann.ask("/queue?olderThan=soon")).toMatchObject({
      status: 400,
      text: expect.stringContaining("is not a time with its unit"),
    });
  });

  it("asks before deleting, and spares mail that came after the question", async () => {
    let ahead = 0;
    const clock = { ...systemClock, now: () => Date.now() + ahead };
    const { ann, send } = await loggedIn({ clock });
    const old = await send("Old", "later@example.net");
    ahead += MINUTE;
    const confirmed = await question(ann, "/queue/delete", { scope: "all" }, "Delete 1 message?");
    expect(await ann.read("/queue")).toContain(old);
    ahead += MINUTE;
    const fresh = await send("New", "later@example.net");
    const after = await ann.press("/queue/delete", { scope: "all", confirmed });
    expect(after).toContain("Deleted 1 message");
    expect([after.includes(old), after.includes(fresh)]).toEqual([false, true]);
  });

  it("asks again if it has forgotten its question and the matches have changed", async () => {
    let ahead = 0;
    const clock = { ...systemClock, monotonic: () => systemClock.monotonic() + ahead };
    const { ann, send } = await loggedIn({ clock });
    const all = { scope: "all" };
    await send("Old", "later@example.net");
    const first = await question(ann, "/queue/delete", all, "Delete 1 message?");
    await send("New", "later@example.net");
    ahead += 61 * MINUTE;
    expect(await ann.press("/queue/delete", { ...all, confirmed: first })).toMatch(
      /Nothing was changed.*Delete 2 messages\?/,
    );
    const confirmed = await question(ann, "/queue/delete", all, "Delete 2 messages?");
    ahead += 61 * MINUTE;
    expect(await ann.press("/queue/delete", { ...all, confirmed })).toContain("Deleted 2 messages");
  });

  it("acts once on a form that arrives twice, and gives both the same answer", async () => {
    const { ann, send } = await loggedIn();
    const form = { id: await send("One", "later@example.net"), formId: "1" };
    expect(await ann.press("/queue/hold", form)).toContain("Held 1 message");
    expect(await ann.press("/queue/hold", form)).toContain("Held 1 message");
    expect(await ann.press("/queue/hold", { ...form, formId: "2" })).toContain(
      "Nothing was changed",
    );
  });

  it("lists fifty messages to a page", async () => {
    const { ann, send } = await loggedIn();
    const ids = await Promise.all(Array.from({ length: 51 }, () => send("A", "later@example.net")));
    const { markup, text } = await ann.ask("/queue");
    const rest = await ann.read(/rel="next" href="([^"]+)"/.exec(markup)![1]);
    expect(text).toContain("51 messages");
    expect(ids.filter((id) => !text.includes(id))).toEqual([ids.find((id) => rest.includes(id))]);
  });
});

describe("suppression", () => {
  it("keeps what was typed where it is wrong, and asks before removing", async () => {
    const { ann } = await loggedIn();
    const wrong = await ann.post("/suppression/add", { address: "bob", detail: "By phone" });
    expect(wrong.text).toContain("is not an address");
    expect(wrong.markup).toContain('value="By phone"');
    const entry = { address: "bob@example.net", stream: "", reason: "manual" };
    expect(await ann.press("/suppression/add", entry)).toContain("is now on the list");
    expect(await ann.press("/suppression/remove", entry)).toContain("Remove bob@example.net from");
    expect(await ann.read("/suppression?q=bob")).toContain("Added by ops");
    expect(await ann.press("/suppression/remove", { ...entry, sure: "yes" })).toContain(
      "No address is suppressed",
    );
  });
});

describe("verifying", () => {
  it("takes a paste or a file, and says why a signature broke", async () => {
    const { ann, send, hop } = await loggedIn();
    await send("Hello", "bob@example.net");
    await expect.poll(() => hop.messages).toHaveLength(1);
    const signed = hop.messages[0].bytes.toString();
    const upload = (content: string | Buffer) => {
      const body = new FormData();
      body.set("csrf", ann.csrf);
      body.set("messageFile", new Blob([content]), "message.eml");
      return ann.ask("/verify", { method: "POST", body });
    };
    const pasted = `\n${signed.replaceAll("\r\n", "\n").trimEnd()}`;
    expect(await ann.press("/verify", { message: pasted })).toContain("example.com Passes");
    expect((await upload(`\ufeff${signed}`)).text).toContain("example.com Passes");
    expect((await upload(`${signed}Scanned\r\n`)).text).toMatch(/Fails.*footer-added, proved/);
    expect(
      await ann.press("/verify", { message: signed.replace("Hello.", "Bye."), original: signed }),
    ).toMatch(/- Hello\..*\+ Bye\./);
    expect((await upload("Hello")).text).toContain("has no DKIM-Signature");
    expect((await upload("")).text).toContain("There is no message");
  });

  it("alone takes a large form", async () => {
    const { ann } = await loggedIn();
    const message = "a".repeat(65 * 1024);
    expect((await ann.post("/verify", { message })).status).toBe(200);
    expect((await ann.post("/reload", { message })).status).toBe(413);
  });
});
