import { expect, it } from "vitest";
import { z } from "zod";
import { refused, resendScene } from "./scene.js";

it("sends once for each idempotency key, and lists an email once however many copies it has", async () => {
  const { resend, note, hop } = await resendScene();
  const email = { ...note, cc: "cat@example.net", tags: [{ name: "order", value: "1" }] };
  const key = { idempotencyKey: "k".repeat(256) };
  const { id } = (await resend.emails.send(email, key)).data!;
  expect(z.uuid().parse(id)).toBe(id);
  expect((await resend.emails.send(email, key)).data).toEqual({ id });
  expect(await resend.emails.send(note, key)).toMatchObject(
    refused(409, "invalid_idempotent_request"),
  );
  expect(await resend.emails.send(note, { idempotencyKey: "k".repeat(257) })).toMatchObject(
    refused(400, "invalid_idempotency_key"),
  );
  await expect
    .poll(async () => (await resend.emails.get(id)).data)
    .toMatchObject({
      last_event: "delivered",
      to: ["bob@example.net", "cat@example.net"],
      tags: email.tags,
    });
  expect(hop.messages).toHaveLength(2);

  const second = (await resend.emails.send(note)).data!.id;
  const third = (await resend.emails.send(note)).data!.id;
  const page = async (options: object) => {
    const { data, has_more } = (await resend.emails.list(options)).data!;
    return [data.map((it) => it.id), has_more];
  };
  expect(await page({ limit: 2 })).toEqual([[third, second], true]);
  expect(await page({ after: second })).toEqual([[id], false]);
  expect(await page({ before: id, limit: 1 })).toEqual([[second], true]);
  expect(await page({ before: id })).toEqual([[third, second], false]);
});

it("schedules, reschedules and cancels", async () => {
  const { resend, note, hop } = await resendScene();
  const later = { ...note, scheduledAt: "in 2 hours" };
  const { id } = (await resend.emails.send(later, { idempotencyKey: "a" })).data!;
  // The delay means another time when it is repeated, but the request is the same.
  expect((await resend.emails.send(later, { idempotencyKey: "a" })).data).toEqual({ id });
  const { last_event, scheduled_at } = (await resend.emails.get(id)).data!;
  expect(last_event).toBe("scheduled");
  expect((Date.parse(scheduled_at!) - Date.now()) / 3_600_000).toBeCloseTo(2, 1);
  expect((await resend.emails.cancel(id)).data).toEqual({ object: "email", id });
  expect((await resend.emails.get(id)).data?.last_event).toBe("canceled");

  const moved = (await resend.emails.send({ ...later, subject: "Moved" })).data!.id;
  await resend.emails.update({ id: moved, scheduledAt: "in 1 sec" });
  await expect
    .poll(async () => (await resend.emails.get(moved)).data?.last_event)
    .toBe("delivered");
  expect(hop.messages).toHaveLength(1);
  expect(await resend.emails.cancel(moved)).toMatchObject(refused(422, "validation_error"));
});

it("sends all of a batch or none, unless it is permissive", async () => {
  const { resend, note } = await resendScene();
  const emails = [
    { ...note, subject: undefined as any },
    note,
    { ...note, from: "a@example.com" },
    note,
  ];
  expect(await resend.batch.send(emails)).toMatchObject(
    refused(422, "missing_required_field", "emails[0]"),
  );
  expect(await resend.batch.send(emails.slice(1))).toMatchObject(refused(403, "validation_error"));
  expect(await resend.batch.send(Array(101).fill(note))).toMatchObject(
    refused(422, "validation_error", "100"),
  );
  expect((await resend.emails.list()).data?.data).toEqual([]);

  const { data } = await resend.batch.send(emails, { batchValidation: "permissive" });
  expect(data?.data).toHaveLength(2);
  expect(data?.errors.map(({ index }) => index)).toEqual([0, 2]);
  const first = await resend.batch.send([note, note], { idempotencyKey: "b" });
  expect((await resend.batch.send([note, note], { idempotencyKey: "b" })).data).toEqual(first.data);
  expect((await resend.emails.list()).data?.data).toHaveLength(4);
});

it("takes a large attachment as a list of bytes, and names the daily limit", async () => {
  const { acme, note, hop, resend } = await resendScene({ tenants: { recipientsPerDay: 1 } });
  const content = Buffer.alloc(150_000, "abc");
  const attachments = [{ filename: "a.bin", content: content.toJSON() }];
  expect((await acme.ask("POST /resend/emails", { ...note, attachments })).status).toBe(200);
  await expect.poll(() => hop.messages).toHaveLength(1);
  const unfolded = hop.messages[0].bytes.toString().replaceAll("\r\n", "");
  expect(unfolded.includes(content.toString("base64"))).toBe(true);
  const over = await resend.emails.send(note);
  expect(over).toMatchObject(refused(429, "daily_quota_exceeded"));
  expect(over.headers).toHaveProperty("retry-after");
});
