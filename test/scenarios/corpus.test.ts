// Real mail, through the relay to a next hop with no 8BITMIME, and on through Postfix.
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { BODIES, HEADERS } from "../support/awkward-mail.js";
import { sealpostIn } from "../support/command.js";
import { corpus, ended, type Mail } from "../support/corpus.js";
import { freePort } from "../support/ports.js";
import { missingPostfix, startPostfix } from "../support/postfix.js";
import { missingCorpus } from "../support/presence.js";
import { relayHome, relayIn, serve, submit } from "../support/relay.js";
import { bytes, contentsOf, readWithPython } from "../support/repair.js";
import { scratchFolder } from "../support/scratch.js";
import { scriptedServer, type ScriptedServer } from "../support/scripted-server.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";

const sevenBitHop = () => scriptedServer({ extensions: ["PIPELINING"] });

/** Sends each message to an address of its own, and gives them in order as `hop` got them. */
async function pass(messages: Buffer[], port: number, hop: ScriptedServer) {
  const address = (at: number) => `reader-${at}@example.net`;
  for (const [at, message] of messages.entries()) {
    expect(await submit(port, ended(message), { to: [address(at)] })).toMatch(/^250/);
  }
  const arrived = (at: number) => hop.messages.find((it) => it.recipients[0] === address(at));
  await expect.poll(() => [...messages.keys()].filter((at) => !arrived(at))).toEqual([]);
  return messages.map((_, at) => arrived(at)!.bytes);
}

async function throughRelay(mail: Mail) {
  const hop = await sevenBitHop();
  const home = relayHome(hop.port);
  const arrived = await pass([...mail.values()], (await relayIn(home)).port, hop);
  const invalid = async (messages: Buffer[]) => {
    const verdicts = await dkimpy(messages, home.dns);
    return [...mail.keys()].filter((_, at) => !verdicts[at][0]);
  };
  return { arrived, invalid };
}

async function throughPostfix(messages: Buffer[]) {
  const hop = await sevenBitHop();
  const postfix = await startPostfix({ relayTo: hop.port });
  onTestFinished(() => postfix.stop());
  return pass(messages, postfix.port, hop);
}

describe.skipIf(missingDkimpy())("mail that goes through the relay", () => {
  it.skipIf(missingCorpus())("is valid, and reads the same: the corpus", async () => {
    const mail = corpus();
    expect(mail.size).toBe(82);
    const { arrived, invalid } = await throughRelay(mail);
    expect(await invalid(arrived)).toEqual([]);
    const before = await readWithPython([...mail.values()].map(ended));
    const after = await readWithPython(arrived);
    for (const [at, name] of [...mail.keys()].entries()) {
      expect.soft(contentsOf(after[at]), name).toEqual(contentsOf(before[at]));
    }
  });

  it.skipIf(missingPostfix() || missingCorpus())("is valid from init to Postfix", async () => {
    const hop = await scriptedServer({ extensions: ["PIPELINING", "8BITMIME"] });
    const postfix = await startPostfix({ relayTo: hop.port });
    onTestFinished(() => postfix.stop());
    const cwd = scratchFolder();
    const where = ["--upstream", postfix.url, "--listen", `127.0.0.1:${await freePort()}`];
    const init = await sealpostIn(["init", "--domain", "example.com", ...where, "--json"], { cwd });
    const [{ name, value }] = JSON.parse(init.stdout).records;
    const file = join(cwd, "config", "sealpost.yaml");
    // This is the only change to what init wrote: no test may reach a real resolver.
    appendFileSync(file, '\ndns: { servers: ["127.0.0.1:9"] }\n');

    const arrived = await pass([...corpus().values()], (await serve({ file })).port, hop);
    // Ours is the top signature. Some of the messages came with one of their own.
    const verdicts = await dkimpy(arrived, { [name]: value });
    expect(verdicts.map(([ours]) => ours)).toEqual(Array(82).fill(true));
  });

  it.skipIf(missingPostfix())("stays valid once Postfix has converted it to 7 bits", async () => {
    const awkward = Object.entries({ ...BODIES, ...HEADERS });
    const mail: Mail = new Map([
      ...awkward.map(([name, { message }]) => [name, bytes(message)] as const),
      ...(missingCorpus() ? [] : corpus()),
    ]);
    const { arrived, invalid } = await throughRelay(mail);
    const unrepaired = bytes(
      "From: ann@example.com\r\nContent-Transfer-Encoding: 8bit\r\n\r\n\xe9\r\n",
    );
    const [converted, ...relayed] = await throughPostfix([unrepaired, ...arrived]);
    expect(String(converted)).toContain("\r\n\r\n=E9\r\n");
    // This one has a part labelled binary inside multipart/signed, where nothing may be changed.
    const beyondRepair = missingCorpus() ? [] : [join("mail-parser", "thirdparty-006.eml")];
    expect(await invalid(relayed)).toEqual(beyondRepair);
  });
});
