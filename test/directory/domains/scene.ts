// A relay with stored domains, its next hop, and a DNS server in which the test publishes records.
import { expect } from "vitest";
import type { RelayOptions } from "../../../src/relay/relay.js";
import { adminOn } from "../../support/admin.js";
import { testDns, zoneOf } from "../../support/dns.js";
import { letter, relayHome, submit } from "../../support/relay.js";
import { scriptedServer } from "../../support/scripted-server.js";

export const SECRET = "first-secret-0123456789abcdefghij";

export const dkimOf = ({ records }) => records.filter(({ purpose }) => purpose === "dkim");
export const selectorOf = (record) => record.name.split(".")[0];

export async function scene(settings: object = {}, options: RelayOptions = {}) {
  const hop = await scriptedServer();
  const dns = await testDns({ ...zoneOf("example.org"), ...zoneOf("example.com") });
  const home = relayHome(hop.port, {
    directory: { secret: SECRET },
    dns: { ...dns.settings, checkKeys: false },
    ...settings,
  });
  const running = await adminOn(home, options);
  const { ask } = running;

  const publish = ({ name, type, value }) => dns.set(name, { [type.toLowerCase()]: value });
  const add = (domain: string, token?: string, more = {}) =>
    ask("POST /api/domains", { token, json: { domain, ...more } });
  const verify = async (domain: string, token?: string) =>
    (await ask(`POST /api/domains/${domain}/verify`, { token })).body;
  return {
    ...running,
    hop,
    dns,
    publish,
    add,
    verify,
    /** Adds a domain, publishes its key and verifies it. Gives the key's record. */
    prove: async (domain: string, token?: string) => {
      const [record] = dkimOf((await add(domain, token)).body);
      publish(record);
      expect((await verify(domain, token)).status).toBe("verified");
      return record;
    },
    /** Makes a tenant, and gives a token that manages it. */
    tenant: async (name: string): Promise<string> => {
      await ask("POST /api/tenants", { json: { name } });
      const json = { name: "app", role: "tenant" };
      return (await ask(`POST /api/tenants/${name}/tokens`, { json })).body.token;
    },
    /** Submits by SMTP, as the operator. Gives `DOMAIN/SELECTOR`, "unsigned", or the refusal. */
    signerOf: async (from: string, port = running.port) => {
      const before = hop.messages.length;
      const reply = await submit(port, letter(from), { from });
      if (!reply.startsWith("250")) return reply;
      await expect.poll(() => hop.messages.length).toBeGreaterThan(before);
      const text = hop.messages[before].bytes.toString();
      const tag = (name: string) => new RegExp(`[\\s;]${name}=([^;]+);`).exec(text)?.[1];
      return text.includes("DKIM-Signature") ? `${tag("d")}/${tag("s")}` : "unsigned";
    },
  };
}
