import { expect, test } from "vitest";
import { LANGUAGES, languageFor } from "../../src/feedback/unsubscribe/languages.js";
import { missingBrowser, openPage, PHONE } from "../support/browser.js";
import { BOB, CY, field, linkIn, newsletter } from "./newsletter.js";

const oneClick = () => new URLSearchParams({ "List-Unsubscribe": "One-Click" });
const post = (link: string, body: RequestInit["body"] = oneClick()) =>
  fetch(link, { method: "POST", body, redirect: "manual" });

test.skipIf(missingBrowser())(
  "one click in Chromium stops the next newsletter, and no receipt",
  async () => {
    const { send, suppressed } = await newsletter();
    const page = await openPage({ ...PHONE, javaScriptEnabled: false });
    const complaints: string[] = [];
    page.on("console", (message) => complaints.push(message.text()));
    await page.goto(linkIn((await send([BOB, CY]))[BOB]));
    expect(await suppressed()).toEqual([]);

    await page.getByRole("button", { name: "Unsubscribe" }).tap();
    await page.getByRole("heading", { name: "You are unsubscribed" }).waitFor();
    expect(complaints).toEqual([]);
    expect(Object.keys(await send([BOB, CY]))).toEqual([CY]);
    expect(Object.keys(await send([BOB], { from: "receipts@example.com" }))).toEqual([BOB]);
  },
  60_000,
);

test("POST takes both form encodings, with no cookie and no redirect", async () => {
  const { send, suppressed } = await newsletter();
  const got = await send([BOB, CY]);
  const multipart = new FormData();
  multipart.set("List-Unsubscribe", "One-Click");
  for (const response of [await post(linkIn(got[BOB])), await post(linkIn(got[CY]), multipart)]) {
    expect(response.status).toBe(200);
    expect(response.headers.has("set-cookie")).toBe(false);
  }
  expect(await suppressed()).toEqual([`${BOB} unsubscribe`, `${CY} unsubscribe`]);
});

test("many clicks count once, and one after the operator lifts the entry counts again", async () => {
  const { send, suppressed, store } = await newsletter();
  const link = linkIn((await send([BOB]))[BOB]);
  const answers = await Promise.all([post(link), post(link), post(link)]);
  answers.push(await post(link));
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
  expect(await store.totals(2)).toMatchObject([{ unsubscribed: 1 }]);
  expect(await (await fetch(link)).text()).toContain("You are unsubscribed");

  await store.suppressions.remove(BOB);
  await post(link);
  expect(await suppressed()).toEqual([`${BOB} unsubscribe`]);
  expect(await store.totals(2)).toMatchObject([{ unsubscribed: 2 }]);
});

test("nothing but the one-click POST changes anything, and no page shows the address", async () => {
  const { send, suppressed } = await newsletter();
  const link = linkIn((await send([BOB]))[BOB]);
  const answers = [
    await fetch(link),
    await fetch(`${link}?List-Unsubscribe=One-Click`),
    await fetch(link, { method: "HEAD" }),
    await fetch(link, { method: "PUT", body: oneClick() }),
    await post(link, ""),
    await post(link, `${"x".repeat(20_000)}&List-Unsubscribe=One-Click`),
  ];
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 405, 400, 400]);
  for (const answer of answers) expect(await answer.text()).not.toContain(BOB);
  expect(await suppressed()).toEqual([]);
});

test("a changed link, or one made from the report token, unsubscribes nobody", async () => {
  const { send, suppressed } = await newsletter();
  const got = (await send([BOB]))[BOB];
  const link = linkIn(got);
  const next = String.fromCharCode(link.charCodeAt(link.length - 1) + 1);
  const ofReport = new URL(field(got, "x-sealpost-token")!.replaceAll(" ", ""), link).href;
  for (const other of [link.slice(0, -1) + next, link.slice(0, -1), `${link}=`, ofReport]) {
    expect((await post(other)).status).toBe(404);
  }
  expect(await suppressed()).toEqual([]);
});

test("a link works behind a proxy that strips its path, and after its stream is gone", async () => {
  const { send, suppressed, home, reload } = await newsletter();
  const link = linkIn((await send([BOB]))[BOB]);
  home.configure({ streams: {} });
  await reload();
  expect((await post(link.replace("/u/", "/"))).status).toBe(200);
  expect(await suppressed()).toEqual([`${BOB} unsubscribe`]);
});

test("a click outlasts an entry that was due to lapse", async () => {
  const { send, store } = await newsletter();
  const link = linkIn((await send([BOB]))[BOB]);
  const entry = { address: BOB, stream: "news", reason: "unsubscribe", source: "import" } as const;
  await store.suppressions.add([{ ...entry, expiresAt: Date.now() + 3_600_000 }]);
  await post(link);
  const [held] = await store.suppressions.find([BOB], "news");
  expect([held?.source, held?.expiresAt]).toEqual(["one-click", undefined]);
});

test("a link still works with punctuation after it", async () => {
  const { send, suppressed } = await newsletter();
  const link = linkIn((await send([BOB]))[BOB]);
  for (const ending of ["/", ".", "/.", "./", ").", ">", ",", "%20"]) {
    expect((await fetch(link + ending)).status, ending).toBe(200);
  }
  expect((await fetch(`${link}x`)).status).toBe(404);
  await post(`${link}.`);
  expect(await suppressed()).toEqual([`${BOB} unsubscribe`]);
});

test("the page is in the browser's language, under the operator's name as text", async () => {
  const { send, home, reload } = await newsletter();
  const link = linkIn((await send([BOB]))[BOB]);
  home.settings.feedback.unsubscribe.name = "Müller & <b>Söhne";
  await reload();
  const headings = new Set();
  for (const language of Object.keys(LANGUAGES)) {
    const text = await (await fetch(link, { headers: { "accept-language": language } })).text();
    expect(text).toContain(`<html lang="${language}">`);
    expect(text).toContain("<bdi>Müller &#38; &#60;b&#62;Söhne</bdi>");
    headings.add(/<h1>(.+)<\/h1>/.exec(text)![1]);
  }
  expect(headings.size).toBe(10);
  const headers = { "accept-language": "de-CH" };
  const done = await fetch(link, { method: "POST", body: oneClick(), headers });
  expect(await done.text()).toContain("Sie sind abgemeldet");
});

test.each([
  ["fr-CH, fr;q=0.9, en;q=0.8", "fr"],
  ["sv, en;q=0.5, DE;q=0.7", "de"],
  ["de;q=0, sv", "en"],
  ["constructor, es;q=x, *", "en"],
  [null, "en"],
])("Accept-Language %j gives %s", (header, language) => {
  expect(languageFor(header)).toBe(language);
});
