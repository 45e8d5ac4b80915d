import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { openStore } from "../../src/store/open.js";
import { certificateAuthority } from "../support/certificates.js";
import { behindPgBouncer } from "../support/pgbouncer.js";
import { missingPostgres, queryPostgres, usePostgres } from "../support/postgres.js";
import { missingProgram } from "../support/presence.js";
import { letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scratchFolder } from "../support/scratch.js";
import { scriptedServer } from "../support/scripted-server.js";

const authority = certificateAuthority();
const leaf = authority.issue(["127.0.0.1"]);

function saved(text: string) {
  const file = join(scratchFolder(), "ca.crt");
  writeFileSync(file, text);
  return file;
}

function systemTrusts(certificate: string) {
  vi.stubEnv("SSL_CERT_FILE", saved(certificate));
  onTestFinished(() => void vi.unstubAllEnvs());
}

describe.skipIf(missingPostgres())("PostgreSQL with TLS", () => {
  // With the authority in its chain, the server's certificate fails as a self-signed one does.
  const cluster = usePostgres({ cert: leaf.cert + authority.cert, key: leaf.key });

  /** Opens the queue, and says whether the server sees its connections as encrypted. */
  async function isEncrypted(options: string) {
    const { url } = await cluster().emptyLocation();
    const name = `test${Math.random().toString(36).slice(2)}`;
    const store = await openStore({
      engine: "postgres",
      url: `${url}?application_name=${name}&${options}`,
    });
    const [{ ssl }] = await queryPostgres(
      url,
      `SELECT bool_and(ssl) AS ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
       WHERE application_name = '${name}'`,
    );
    await store.close();
    return ssl;
  }

  it.each(["sslrootcert=system", "sslmode=verify-full&sslrootcert=system"])(
    "trusts the system's authorities, and no others, with %s",
    async (options) => {
      await expect(isEncrypted(options)).rejects.toThrow(/self.signed certificate/);
      systemTrusts(authority.cert);
      expect(await isEncrypted(options)).toBe(true);
    },
  );

  it("verifies with sslmode=require, and names two remedies that work", async () => {
    await expect(isEncrypted("sslmode=require")).rejects.toThrow(
      /self.signed certificate.*sslrootcert=FILE.*sslmode=no-verify/,
    );
    expect(await isEncrypted(`sslmode=require&sslrootcert=${saved(authority.cert)}`)).toBe(true);
    expect(await isEncrypted("sslmode=no-verify")).toBe(true);
    expect(await isEncrypted("sslmode=disable")).toBe(false);
  });

  it("names the cause where the options cannot work", async () => {
    const absent = join(scratchFolder(), "absent.crt");
    for (const [options, message] of [
      [`sslrootcert=${absent}`, /^Cannot read .*absent.crt, which sslrootcert in the queue's URL/],
      [`sslrootcert=${saved("0\x82")}`, /is not in PEM form/],
      ["sslrootcert=system&sslmode=disable", /Remove one of them/],
    ] as const) {
      await expect(isEncrypted(options)).rejects.toThrow(message);
    }
  });

  describe.skipIf(missingProgram("pgbouncer"))("behind PgBouncer", () => {
    it("refuses a certificate for another name, and says when TLS is required", async () => {
      const { url } = await cluster().emptyLocation();
      const pooled = await behindPgBouncer(url, authority.issue(["db.example.com"]));
      systemTrusts(authority.cert);
      const open = (query: string) => openStore({ engine: "postgres", url: pooled + query });
      await expect(open("?sslrootcert=system")).rejects.toThrow(/a name from the server's cert/);
      await expect(open("")).rejects.toThrow(/add sslmode=verify-full/);
    });

    it("two relays make the queue, and deliver each message once", async () => {
      const pooled = await behindPgBouncer((await cluster().newLocation()).url, leaf);
      systemTrusts(authority.cert);
      const hop = await scriptedServer();
      const queue = { url: `${pooled}?sslrootcert=system` };
      const relays = await Promise.all([0, 1].map(() => relayIn(relayHome(hop.port, { queue }))));
      const recipients = Array.from({ length: 20 }, (_, n) => `r${n}@example.net`);
      const replies = await Promise.all(
        recipients.map((to, n) => submit(relays[n % 2].port, letter(), { to: [to] })),
      );
      expect(replies.filter((reply) => !reply.startsWith("250 "))).toEqual([]);

      const store = await openStore({ engine: "postgres", ...queue }, { visitor: true });
      onTestFinished(() => store.close());
      await expect.poll(async () => (await store.depth()).queued).toBe(0);
      expect(hop.messages.flatMap((it) => it.recipients).toSorted()).toEqual(recipients.toSorted());
    });
  });
});
