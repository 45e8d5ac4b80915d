import { expect, it } from "vitest";
import { TOKENS } from "../../support/admin.js";
import { webhookReceiver } from "../../support/webhook-receiver.js";
import { refused, resendScene } from "./scene.js";

it("pages domains both ways, flags one whose record has gone, and deletes it", async () => {
  const { resend, acme, dns } = await resendScene();
  await Promise.all(["b", "c"].map((it) => resend.domains.create({ name: `${it}.example.org` })));
  const page = async (options: object) => {
    const { data, has_more } = (await resend.domains.list(options)).data!;
    return [data.map(({ name }) => name[0]).join(""), has_more];
  };
  const [a, , c] = (await resend.domains.list()).data!.data;
  expect(await page({ limit: 2 })).toEqual(["ab", true]);
  expect(await page({ after: a.id })).toEqual(["bc", false]);
  expect(await page({ before: c.id })).toEqual(["ab", false]);
  expect(await page({ before: c.id, limit: 1 })).toEqual(["b", true]);
  expect(await resend.domains.list({ after: "x" })).toMatchObject(refused(422, "validation_error"));

  dns.remove(acme.keyName);
  await resend.domains.verify(a.id);
  expect((await resend.domains.get(a.id)).data).toMatchObject({
    status: "failed",
    records: [{ status: "failed" }],
  });
  expect((await resend.domains.update({ id: a.id, openTracking: false })).data?.id).toBe(a.id);
  expect((await resend.domains.remove(a.id)).data?.deleted).toBe(true);
  expect(await resend.domains.get(a.id)).toMatchObject(refused(404, "not_found"));
});

it("makes, limits, lists and revokes API keys", async () => {
  const { resend, client, url, ask } = await resendScene();
  const key = (await resend.apiKeys.create({ name: "ci", permission: "sending_access" })).data!;
  expect(await client(key.token).domains.list()).toMatchObject(refused(401, "restricted_api_key"));
  expect((await resend.apiKeys.list({ limit: 1 })).data).toMatchObject({
    has_more: true,
    data: [{ id: key.id, name: "ci" }],
  });
  expect((await resend.apiKeys.list({ after: key.id })).data?.data).toMatchObject([
    { name: "app" },
  ]);
  expect((await resend.apiKeys.remove(key.id)).data?.deleted).toBe(true);
  expect(await client(key.token).domains.list()).toMatchObject(refused(403, "invalid_api_key"));

  expect(await client(TOKENS.ops).domains.list()).toMatchObject(refused(403, "invalid_api_key"));
  expect(await client(TOKENS.ops, url).apiKeys.list()).toMatchObject(
    refused(422, "invalid_access"),
  );
  expect((await ask("GET /resend/domains", { token: null })).body.name).toBe("missing_api_key");
});

it("says what it lacks, and changes nothing", async () => {
  const { resend, note, acme } = await resendScene();
  const name = "new.example.org";
  const send = (more: object) => resend.emails.send({ ...note, ...more });
  const endpoint = "https://hooks.acme.example/";
  const cases: [Promise<unknown>, object][] = [
    [resend.audiences.list(), refused(404, "not_found", "keeps no contacts")],
    [resend.broadcasts.list(), refused(404, "not_found", "no broadcasts")],
    [resend.templates.list(), refused(404, "not_found", "no templates")],
    [resend.emails.receiving.list(), refused(404, "not_found", "no inboxes")],
    [resend.emails.metrics(), refused(404, "not_found", "/stats")],
    [resend.emails.attachments.list({ emailId: "x" }), refused(404, "not_found", "no content")],
    [resend.apiKeys.update("x", { name }), refused(405, "method_not_allowed")],
    [resend.apiKeys.create({ name, domain_id: "x" }), refused(422, "invalid_parameter", "single")],
    [
      resend.domains.create({ name, openTracking: true }),
      refused(422, "invalid_parameter", "tracking"),
    ],
    [resend.domains.create({ name, tls: "enforced" }), refused(422, "invalid_parameter", "TLS")],
    [resend.domains.create({ name, region: "eu-west-1" }), refused(422, "invalid_region")],
    [resend.domains.create({ name: "co.uk" }), refused(422, "validation_error", "public suffix")],
    [
      resend.webhooks.create({ endpoint, events: ["email.opened"] }),
      refused(422, "invalid_parameter", "email.opened"),
    ],
    [
      send({ template: { id: "x" }, subject: undefined }),
      refused(422, "invalid_parameter", "templates"),
    ],
    [send({ topicId: "x" }), refused(422, "invalid_parameter", "topics")],
    [
      send({ attachments: [{ path: "https://files.example/a" }] }),
      refused(422, "invalid_attachment", "URL"),
    ],
    [send({ scheduledAt: "tomorrow at 9am" }), refused(422, "validation_error", "in 2 hours")],
    [send({ subject: undefined }), refused(422, "missing_required_field", "subject")],
    [send({ text: undefined }), refused(422, "missing_required_field", "html or text")],
    [send({ subject: "a\r\nBcc: x@example.net" }), refused(422, "validation_error", "one line")],
    [send({ to: "bob" }), refused(422, "validation_error", "bob")],
  ];
  for (const [answer, expected] of cases) expect(await answer).toMatchObject(expected);
  expect((await resend.domains.list()).data?.data).toHaveLength(1);
  expect((await resend.webhooks.list()).data?.data).toEqual([]);
  expect((await resend.emails.list()).data?.data).toEqual([]);
  expect((await acme.ask("GET /api/tenants/acme/tokens")).body.tokens).toHaveLength(1);
});

it("keeps a tenant's webhooks of the two formats apart", async () => {
  const { resend, acme } = await resendScene();
  const endpoint = "https://hooks.acme.example/";
  await acme.ask("POST /api/tenants/acme/webhooks", { url: endpoint, events: ["complained"] });
  const { id } = (await resend.webhooks.create({ endpoint, events: ["email.complained"] })).data!;
  const shown = { id, endpoint, events: ["email.complained"] };
  expect((await resend.webhooks.list()).data?.data).toMatchObject([shown]);
  expect((await resend.webhooks.get(id)).data).toMatchObject(shown);
  await resend.webhooks.remove(id);
  const { webhooks } = (await acme.ask("GET /api/tenants/acme/webhooks")).body;
  expect(webhooks).toMatchObject([{ format: "sealpost" }]);
});

it("gives the operator's own tokens and endpoints Resend's forms too", async () => {
  const { got, port } = await webhookReceiver();
  const secret = `whsec_${Buffer.alloc(32, 1).toString("base64")}`;
  const app = {
    url: `http://127.0.0.1:${port}/`,
    secret,
    format: "resend",
    events: ["email.bounced"],
  };
  const { client, url, note } = await resendScene({
    script: { RCPT: ({ address }) => (address.startsWith("bob") ? "552 5.2.2 Full" : undefined) },
    settings: { webhooks: { app } },
  });
  const sent = await client(TOKENS.billing, url).emails.send({ ...note, from: "ann@example.com" });
  await expect.poll(() => got.length).toBe(1);
  expect(JSON.parse(got[0].body)).toMatchObject({
    type: "email.bounced",
    data: { email_id: sent.data?.id, bounce: { type: "Transient", subType: "MailboxFull" } },
  });
});
