import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { SecretBox } from "../../../src/keys/secret-box.js";
import { moveQueue } from "../../../src/store/move.js";
import { adminOn } from "../../support/admin.js";
import {
  dumpPostgres,
  missingPostgres,
  queryPostgres,
  usePostgres,
} from "../../support/postgres.js";
import { relayWithTenants, SECRET } from "../../support/tenants.js";

describe.skipIf(missingPostgres())("tenants and their domains, moved to PostgreSQL", () => {
  const cluster = usePostgres();

  test(
    "work as before, and a dump holds no key, token or secret",
    { timeout: 120_000 },
    async () => {
      const { signUp, relay, home, hop } = await relayWithTenants();
      const acme = await signUp("acme");
      const [selector] = acme.keyName.split(".");
      const hook = { url: "https://hooks.acme.example/", events: ["complained"] };
      const webhook = (await acme.ask("POST /api/tenants/acme/webhooks", hook)).body;
      await acme.ask("POST /api/suppressions", { addresses: ["gone@example.net"] });
      const sendAt = new Date(Date.now() + 3_600_000).toISOString();
      const { queueId } = (await acme.send("bob@example.net", { sendAt })).body;
      await relay.stop();

      const { url } = await cluster().newLocation();
      await moveQueue(join(home.folder, "data/queue.db"), url);
      home.configure({ queue: { url } });
      const moved = await adminOn(home);
      const ask = (line: string, json?: unknown) => moved.ask(line, { token: acme.token, json });

      expect((await ask("GET /api/tenants/acme/webhooks")).text).toContain(webhook.id);
      expect((await ask("GET /api/suppressions")).text).toContain("gone@example.net");
      expect((await ask("POST /api/domains", { domain: "new.example.org" })).status).toBe(201);
      const now = new Date().toISOString();
      expect((await ask(`POST /api/messages/${queueId}/reschedule`, { sendAt: now })).status).toBe(
        200,
      );
      await expect.poll(() => hop.messages.length).toBe(1);
      expect(hop.messages[0].bytes.toString()).toContain(`s=${selector};`);

      const [{ details }] = await queryPostgres(
        url,
        "SELECT details FROM domains WHERE status = 'verified'",
      );
      const [{ encrypted }] = JSON.parse(details).keys;
      const owner = `dkim ${acme.domain} ${selector} acme`;
      const opened: any = await new SecretBox([SECRET]).decrypt(encrypted, owner);
      const { d, p, q } = JSON.parse(opened.bytes.toString());
      const secrets = [d, p, q, webhook.secret.replace("whsec_", "")]
        .map((text) => Buffer.from(text, "base64"))
        .concat(Buffer.from(acme.token), Buffer.from(SECRET));
      const encodings = ["latin1", "hex", "base64", "base64url"] as const;
      const dump = await dumpPostgres(url);
      expect(dump).toContain(encrypted);
      expect(dump).toContain(acme.tokenId);
      const forms = secrets.flatMap((secret) => encodings.map((it) => secret.toString(it)));
      expect([...forms, "PRIVATE KEY"].filter((form) => dump.includes(form))).toEqual([]);
    },
  );
});
