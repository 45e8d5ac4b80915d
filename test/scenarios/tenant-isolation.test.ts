// One tenant goes everywhere with another's ids. The routes come from the relay's own tables, so a
// new route or page is walked with no change here.
import { expect, it } from "vitest";
import { createConsole } from "../../src/admin/console/console.js";
import { systemClock } from "../../src/base/clock.js";
import { asker } from "../support/admin.js";
import { relayWithTenants, smtpAs } from "../support/tenants.js";

async function twoTenants() {
  const relay = await relayWithTenants({
    script: {
      RCPT: ({ address }) => (address.startsWith("waiting") ? "450 4.2.1 Later" : undefined),
    },
    settings: {
      queue: { url: "sqlite:data/queue.db", retry: ["1h"] },
      streams: { news: { match: { header: "X-Stream: news" } } },
    },
  });
  const [walker, other] = await Promise.all([
    relay.signUp("walker"),
    relay.signUp("other", { streams: ["news"] }),
  ]);
  const [waiting, gone] = ["waiting@example.net", "gone@example.net"];
  const url = "https://hooks.other.example/private-path";
  const webhook = await other.ask("POST /api/tenants/other/webhooks", {
    url,
    events: ["complained"],
  });
  const { queueId, messageId } = (await other.send(waiting, { subject: "Private subject" })).body;
  await other.ask("POST /api/suppressions", { addresses: [gone], detail: "Private note" });
  const attempts = async () =>
    (await other.ask(`GET /api/messages/${queueId}`)).body.recipients[0].attempts;
  await expect.poll(attempts).toBe(1);

  // Resend's API knows the same things by other ids.
  const email = {
    from: `ann@${other.domain}`,
    to: waiting,
    subject: "Private subject",
    text: "Hi",
  };
  const hook = { endpoint: url, events: ["email.complained"] };
  const resendIds: string[] = [
    await other.ask("POST /resend/emails", { ...email, scheduled_at: "in 1 day" }),
    await other.ask("POST /resend/webhooks", hook),
    await other.ask(`GET /resend/domains/${other.domain}`),
  ].map(({ body }) => body.id);

  const ids = [
    other.name,
    other.domain,
    other.tokenId,
    webhook.body.id,
    queueId,
    messageId,
    waiting,
    gone,
  ];
  /** What the walker never sends as data, and so must never be told. */
  const secrets = [
    ...resendIds,
    queueId,
    other.tokenId,
    webhook.body.id,
    other.keyName,
    url,
    "Private subject",
    "Private note",
  ];
  const everything = () =>
    Promise.all(
      [
        ...["", "/tokens", "/webhooks", "/stats"].map((part) => `/api/tenants/other${part}`),
        "/api/suppressions",
        "/resend/emails",
        `/api/messages/${queueId}`,
        `/api/domains/${other.domain}`,
      ].map(async (path) => {
        const { status, body } = await other.ask(`GET ${path}`);
        expect(status, path).toBe(200);
        return body;
      }),
    );
  return { relay, walker, other, ids, resendIds, secrets, queueId, gone, everything };
}

/** A path with each of the values in each of its parameters. */
function fill(path: string, values: string[]): string[] {
  const parameter = /\{\w+\}|:\w+(\{.*?\})?/;
  if (!parameter.test(path)) return [path];
  return values.flatMap((value) =>
    fill(path.replace(parameter, encodeURIComponent(value)), values),
  );
}

/** Each operation of the OpenAPI document, with the ids in its path, its query and its body. */
function* requests(paths: Record<string, Record<string, any>>, values: string[], bodies: object[]) {
  for (const [pattern, operations] of Object.entries(paths)) {
    for (const [method, operation] of Object.entries(operations)) {
      // Health checks and metrics take no token. The tenants' own listener has no metrics.
      if (operation.security.length === 0) continue;
      const inQuery = operation.parameters.filter((parameter: any) => parameter.in === "query");
      const given = (name: string) => values.map((value) => `${name}=${encodeURIComponent(value)}`);
      const queries: string[] = inQuery.flatMap(({ name }: any) => given(name));
      const withTenant = inQuery.some(({ name }: any) => name === "q")
        ? given("tenant=other&q")
        : [];
      const forTenants = /tenant|any role/.test(operation.description);
      const all = fill(pattern, values).flatMap((path) => {
        const line = `${method.toUpperCase()} ${path}`;
        if (operation.requestBody) return bodies.map((json) => ({ line, json }));
        const scoped = pattern.includes("{")
          ? queries.filter((it) => it.endsWith("=other"))
          : queries;
        return [
          { line },
          ...[...scoped, ...withTenant].map((query) => ({ line: `${line}?${query}` })),
        ];
      });
      for (const request of forTenants ? all : all.slice(0, 1))
        yield { json: undefined, ...request, forTenants };
    }
  }
}

it("a tenant finds nothing of another's to read or change", { timeout: 120_000 }, async () => {
  const { relay, walker, other, ids, resendIds, secrets, queueId, gone, everything } =
    await twoTenants();
  const before = await everything();
  const ask = asker(relay.url);
  const { paths } = (await ask("GET /api/openapi.json")).body;
  const tenant = other.name;
  const bodies = [
    { all: true },
    { ids: [queueId] },
    { tenant },
    { name: "mine", role: "tenant" },
    { url: "https://hooks.walker.example/", events: ["complained"] },
    { addresses: [gone] },
    { addresses: ["new@example.net"], tenant },
    { domain: "new.example.org", tenant },
    { domain: `mail.${other.domain}` },
    { from: `ann@${other.domain}`, to: "bob@example.net", text: "Hello." },
  ];
  const email = { from: `ann@${other.domain}`, to: "bob@example.net", subject: "Hi", text: "Hi." };
  const resendBodies = [
    {},
    email,
    [email],
    { scheduled_at: "in 2 days" },
    { name: `mail.${other.domain}` },
    { endpoint: "https://hooks.walker.example/", events: ["email.complained"] },
  ];
  const pathsOf = (resend: boolean) =>
    Object.fromEntries<any>(
      Object.entries(paths).filter(([path]) => path.startsWith("/resend/") === resend),
    );
  const walk = [
    ...requests(pathsOf(false), [...ids, walker.name], bodies),
    ...requests(pathsOf(true), [...resendIds, other.domain, other.tokenId, queueId], resendBodies),
  ];
  const toldBy = (line: string, text: string) =>
    secrets.filter((secret) => text.includes(secret) && !decodeURIComponent(line).includes(secret));

  // The same walk, made by the owner, does find each secret.
  const found = new Set<string>();
  for (const { line } of walk.filter((it) => /^GET [^?]*$/.test(it.line))) {
    for (const secret of toldBy(line, (await ask(line, { token: other.token })).text))
      found.add(secret);
  }
  expect(found).toEqual(new Set(secrets));

  const letIn: string[] = [];
  for (const { line, json, forTenants } of walk) {
    const { status, text } = await ask(line, { token: walker.token, json });
    expect(toldBy(line, text), line).toEqual([]);
    expect(status, line).toBeLessThan(500);
    const namesOther = /\/tenants\/other|tenant=other/.test(line);
    if (namesOther && ![400, 403, 404].includes(status)) letIn.push(line);
    if (!forTenants && status !== 403) letIn.push(line);
  }
  expect(letIn).toEqual([]);

  expect((await walker.ask("GET /resend/emails")).body.data).toEqual([]);
  expect((await walker.ask("GET /resend/domains")).body.data).toHaveLength(1);

  // The console takes neither the token nor a session made from it.
  const page = await ask("GET /login", { token: null });
  const cookie = page.headers
    .getSetCookie()
    .map((it) => it.split(";")[0])
    .join("; ");
  const csrf = /name="csrf" value="([^"]+)"/.exec(page.text)?.[1] ?? "";
  const headers = { Cookie: cookie, "Sec-Fetch-Site": "same-origin" };
  const form = new URLSearchParams({ csrf, token: walker.token, id: queueId, tenant });
  const login = await ask("POST /login", { token: null, headers, body: form });
  expect(login.text).toContain("The console needs role");
  const pages = createConsole({ clock: systemClock } as any).app.routes.filter(
    ({ method, path }) => method !== "ALL" && !/^\/(assets|login)/.test(path),
  );
  const lines = new Set(
    pages.flatMap(({ method, path }) => fill(path, ids).map((it) => `${method} ${it}`)),
  );
  expect(lines.size).toBeGreaterThan(10);
  for (const line of lines) {
    const body = line.startsWith("POST") ? form : undefined;
    const { status, text } = await ask(line, { token: walker.token, headers, body });
    expect([303, 403], line).toContain(status);
    expect(toldBy(line, text), line).toEqual([]);
  }

  // By SMTP, the other's name, domain, bounce address and stream are all of no use.
  const smtp = await smtpAs(relay.port, other.name, walker.token);
  const own = `ann@${walker.domain}`;
  for (const domain of [other.domain, `mail.${other.domain}`, "example.com", "example.org"]) {
    expect(await smtp.send(`ann@${domain}`, { sender: own }), domain).toMatch(/^550 /);
    expect(await smtp.send(`${own}, ann@${domain}`, { sender: own }), domain).toMatch(/^550 /);
    expect(await smtp.send(own, { sender: `ann@${domain}` }), domain).toMatch(/^55\d /);
  }
  const accepted = await smtp.send(own, { header: "X-Stream: news\r\n" });
  const { body: sent } = await walker.ask(`GET /api/messages/${accepted.split(" ").at(-1)}`);
  expect(sent).toMatchObject({
    tenant: "walker",
    stream: "",
    signatures: [{ domain: walker.domain }],
  });

  expect(await everything()).toEqual(before);
});
