// Resend's own client, unchanged, from an empty account to signed mail and its events.
import { Resend } from "resend";
import { expect, it, onTestFinished, vi } from "vitest";
import { missingBind, startBind } from "../support/bind.js";
import { relayWithTenants } from "../support/tenants.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";
import { webhookReceiver } from "../support/webhook-receiver.js";

it.skipIf(missingBind() || missingDkimpy())(
  "the resend package adds a domain, verifies it against BIND, sends, and gets its events",
  async () => {
    const bind = await startBind({ "example.org": "" });
    const { relay, ask, hop } = await relayWithTenants({
      tenants: { webhookNetworks: ["127.0.0.1"] },
      script: {
        RCPT: ({ address }) => (address.startsWith("gone") ? "550 5.1.1 User unknown" : undefined),
      },
      settings: { dns: { ...bind.settings, checkKeys: false } },
    });
    await ask("POST /api/tenants", { json: { name: "acme" } });
    const json = { name: "app", role: "tenant" };
    vi.stubEnv("RESEND_API_KEY", (await ask("POST /api/tenants/acme/tokens", { json })).body.token);
    vi.stubEnv("RESEND_BASE_URL", `http://127.0.0.1:${relay.apiAddress?.port}/resend`);
    onTestFinished(() => void vi.unstubAllEnvs());
    const resend = new Resend();
    expect(resend.baseUrl).toMatch(/^http:\/\/127\.0\.0\.1:/);

    const { got, port } = await webhookReceiver();
    const webhook = await resend.webhooks.create({
      endpoint: `http://127.0.0.1:${port}/`,
      events: [
        "email.sent",
        "email.delivered",
        "email.bounced",
        "email.suppressed",
        "domain.updated",
      ],
    });
    const events = (type: string): any[] =>
      got
        .map(({ body, headers }) =>
          resend.webhooks.verify({
            payload: body,
            headers: {
              id: headers["svix-id"],
              timestamp: headers["svix-timestamp"],
              signature: headers["svix-signature"],
            },
            webhookSecret: webhook.data!.signing_secret,
          }),
        )
        .filter((event) => event.type === type)
        .map(({ data }) => data);

    const domain = (await resend.domains.create({ name: "mail.example.org" })).data!;
    expect(domain.records).toMatchObject([{ record: "DKIM", type: "TXT", status: "pending" }]);
    const file = Buffer.from([0, 255, 13, 10, 46, 128]);
    const email = {
      from: "Acme <billing@mail.example.org>",
      to: ["bob@example.net"],
      bcc: "gone@example.net",
      replyTo: "help@example.org",
      subject: "Grüße",
      html: "<p>Thank you.</p>",
      attachments: [{ filename: "receipt.bin", content: file }],
      tags: [{ name: "order", value: "1042" }],
    };
    await resend.domains.verify(domain.id);
    expect((await resend.domains.get(domain.id)).data?.status).toBe("pending");
    expect((await resend.emails.send(email)).error).toMatchObject({
      statusCode: 403,
      name: "validation_error",
      message: expect.stringContaining("not verified"),
    });

    const [{ name, value }] = domain.records;
    const recordName = `${name}.example.org`;
    const strings = value.match(/.{1,255}/g)!.map((part) => `"${part}"`);
    await bind.nsupdate(
      "example.org",
      `update add ${recordName}. 60 TXT ${strings.join(" ")}\nsend`,
    );
    await resend.domains.verify(domain.id);
    const verified = { id: domain.id, status: "verified", records: [{ name, status: "verified" }] };
    expect((await resend.domains.get(domain.id)).data).toMatchObject(verified);

    const { id } = (await resend.emails.send(email)).data!;
    await expect.poll(() => got.length).toBe(5);
    const about = { email_id: id, subject: "Grüße", tags: { order: "1042" } };
    expect(events("domain.updated")).toMatchObject([
      { ...verified, created_at: domain.created_at },
    ]);
    expect(events("email.sent")).toMatchObject([about, about]);
    expect(events("email.delivered")).toMatchObject([{ ...about, to: ["bob@example.net"] }]);
    const bounce = { type: "Permanent", message: "550 5.1.1 User unknown" };
    expect(events("email.bounced")).toMatchObject([{ ...about, to: ["gone@example.net"], bounce }]);
    expect((await resend.emails.get(id)).data).toMatchObject({ id, last_event: "bounced" });

    const { bytes } = hop.messages.find(({ recipients }) => recipients[0] === "bob@example.net")!;
    expect(await dkimpy([bytes], { [recordName]: value })).toEqual([[true]]);
    expect(bytes.toString()).toContain(file.toString("base64"));
    expect(bytes.toString()).toContain("Reply-To: help@example.org");
    expect(bytes.toString()).not.toContain("gone@");

    const again = await resend.emails.send({ ...email, to: "gone@example.net", bcc: undefined });
    await expect
      .poll(() => events("email.suppressed"))
      .toMatchObject([{ email_id: again.data?.id }]);
  },
);
