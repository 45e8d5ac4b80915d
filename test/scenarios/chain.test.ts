// One Sealpost sends through another, and each has a queue and a token secret of its own.
import { describe, expect, test } from "vitest";
import { BOB, CY, field, NEWS, newsletter } from "../feedback/newsletter.js";
import { bounce, complaint } from "../feedback/reports.js";
import { submit } from "../support/relay.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";

const EVERYTHING = { feedbackId: "news:examplecom", cfblAddress: "fbl@example.com" };

async function throughBoth(secondStream: object) {
  const first = await newsletter({ stream: EVERYTHING });
  const second = await newsletter({ stream: secondStream });
  first.home.configure({ upstream: { url: `smtp://127.0.0.1:${second.port}`, tls: "none" } });
  await first.reload();
  await first.send([BOB]);
  await expect.poll(() => second.hop.messages).toHaveLength(1);
  return { first, second, got: second.hop.messages[0].bytes };
}

describe.each([
  ["takes no feedback", { unsubscribe: false }, "history", []],
  ["adds a token too", EVERYTHING, "token", [`${BOB} complaint`]],
])("where the second relay %s", (_, stream, tiedBy, suppressedThere) => {
  test.skipIf(missingDkimpy())("both signatures are valid", async () => {
    const { first, got } = await throughBoth(stream);
    expect(await dkimpy([got], first.home.dns)).toEqual([[true, true]]);
  });

  test(`the first ties a complaint by its token, and the second by ${tiedBy}`, async () => {
    const { first, second, got } = await throughBoth(stream);
    await first.mailIn(complaint(got.toString()));
    expect(await first.suppressed()).toEqual([`${BOB} complaint`]);
    const listed = await second.mailIn(complaint(got.toString()));
    expect(listed?.tied?.queueId).toBe(/ id (\w+);/.exec(got.toString())![1]);
    expect(await second.suppressed()).toEqual(suppressedThere);
  });
});

test("a token that is sent on to someone else is removed, so their bounce spares its owner", async () => {
  const { send, port, hop, mailIn, suppressed } = await newsletter({ stream: EVERYTHING });
  const bobs = (await send([BOB]))[BOB].replace(`From: ${NEWS}`, "From: ann@example.com");
  expect(await submit(port, bobs, { to: [CY] })).toMatch(/^250 /);
  await expect.poll(() => hop.messages).toHaveLength(2);
  const got = hop.messages[1].bytes.toString();
  expect(got).not.toMatch(/^(X-Sealpost-Token|CFBL-Feedback-ID):/m);
  await mailIn(bounce(got, { to: CY }));
  await mailIn(complaint(got));
  expect(await suppressed()).toEqual([]);
});

test("an invented token under an invented signature suppresses nobody, and hides no real one", async () => {
  const { send, mailIn, suppressed } = await newsletter();
  const invented = Buffer.from(`\x01${"x".repeat(16)}id news ${CY}`.padEnd(97, "\0"));
  const more =
    "DKIM-Signature: v=1; h=from:x-sealpost-token\r\nX-Sealpost-Token: not covered\r\n" +
    `X-Sealpost-Token: ${invented.toString("base64url")}\r\n`;
  const plain = (await send([BOB], { from: "ann@example.com", more }))[BOB];
  expect(field(plain, "x-sealpost-token")).toBe(invented.toString("base64url"));
  await mailIn(complaint(plain, { names: CY }));
  expect(await suppressed()).toEqual([]);
  await mailIn(complaint((await send([BOB], { more }))[BOB]));
  expect(await suppressed()).toEqual([`${BOB} complaint`]);
});
