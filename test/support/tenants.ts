import { expect } from "vitest";
import { adminOn, adminSettings } from "./admin.js";
import { testDns, zoneOf } from "./dns.js";
import { relayHome } from "./relay.js";
import { scriptedServer, type Script } from "./scripted-server.js";
import { dotStuffed, greet } from "./smtp-dialogue.js";

export const SECRET = "a-secret-for-tests-0123456789abcdefghij";

interface Options {
  /** The `directory.tenants` section. */
  tenants?: object;
  script?: Script;
  settings?: object;
}

/** A relay with tenants turned on, and its next hop and DNS. */
export async function relayWithTenants({ tenants, script, settings }: Options = {}) {
  const hop = await scriptedServer({ script });
  const dns = await testDns(zoneOf("example.org"));
  const home = relayHome(hop.port, {
    listen: [{ address: "127.0.0.1:0", authWithoutTls: true }],
    directory: { secret: SECRET, tenants },
    admin: { ...adminSettings(), api: "127.0.0.1:0" },
    dns: { ...dns.settings, checkKeys: false },
    ...settings,
  });
  const relay = await adminOn(home);
  const { ask } = relay;

  /** Makes a tenant with a token of role tenant, and the verified domain NAME.example.org. */
  async function signUp(name: string, terms: object = {}) {
    expect((await ask("POST /api/tenants", { json: { name, ...terms } })).status).toBe(201);
    const json = { name: "app", role: "tenant" };
    const { id: tokenId, token } = (await ask(`POST /api/tenants/${name}/tokens`, { json })).body;
    const own = (line: string, body?: unknown) => ask(line, { token, json: body });
    const domain = `${name}.example.org`;
    const { records } = (await own("POST /api/domains", { domain })).body;
    const key = records.find((record: any) => record.name.includes("._domainkey."));
    dns.set(key.name, { txt: key.value });
    expect((await own(`POST /api/domains/${domain}/verify`)).body.status).toBe("verified");
    const send = (to: string | string[] = "bob@example.net", more: object = {}) =>
      own("POST /api/messages", { from: `ann@${domain}`, to, text: "Hello.", ...more });
    return { name, domain, keyName: key.name as string, token, tokenId, ask: own, send };
  }
  return { ...relay, hop, dns, signUp };
}

/** An SMTP connection that has tried to log in. `send` gives the first refusal or the last reply. */
export async function smtpAs(port: number, user: string, token: string) {
  const client = await greet({ host: "127.0.0.1", port });
  const loggedIn = await client.login(user, token);
  async function send(from: string, { sender = from, header = "" } = {}) {
    await client.say("RSET");
    const answer = await client.envelope(sender);
    if (!answer.startsWith("250")) return answer;
    await client.say("DATA");
    client.send(dotStuffed(`From: ${from}\r\n${header}Subject: Hello\r\n\r\nHello.\r\n`));
    return client.reply();
  }
  return { loggedIn, send };
}
