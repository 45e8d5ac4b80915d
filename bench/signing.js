// The library's signer beside nodemailer's and mailauth's, and the command's start-up beside Node's.
// Each signs the same message with the same key, one at a time. mailauth takes a key only as PEM,
// which it parses for each message, so Sealpost is measured that way too.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { dkimSign } from "mailauth/lib/dkim/sign.js";
import { dkimVerify } from "mailauth/lib/dkim/verify.js";
import DKIM from "nodemailer/lib/dkim";
import { formatKeyRecord } from "../dist/dkim/key-record.js";
import { signStream } from "../dist/index.js";
import { attachmentOf, median, messageOf, timed } from "./support/figures.js";
import { inScratch, KEY, MAIN, PEM } from "./support/relay.js";

const NAMES = { domain: "example.com", selector: "s1" };
const resolver = async () => [[formatKeyRecord(KEY)]];

async function chunksOf(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return chunks;
}

const sealpost =
  (canonicalization, key = KEY) =>
  (message) =>
    chunksOf(signStream(message, { ...NAMES, key, canonicalization }));

const mailauth = (canonicalization) => async (message) => {
  const signatureData = [
    { signingDomain: NAMES.domain, selector: NAMES.selector, privateKey: PEM, canonicalization },
  ];
  return [Buffer.from((await dkimSign(message, { signatureData })).signatures), message];
};

const nodemailer = new DKIM({
  domainName: NAMES.domain,
  keySelector: NAMES.selector,
  privateKey: KEY,
});

/** Each gives the signed message in chunks. nodemailer signs only as relaxed/relaxed. */
const SIGNERS = {
  "Sealpost, simple": sealpost("simple/simple"),
  "mailauth, simple": mailauth("simple/simple"),
  "Sealpost, relaxed": sealpost("relaxed/relaxed"),
  "Sealpost, relaxed, from PEM": sealpost("relaxed/relaxed", PEM),
  "mailauth, relaxed": mailauth("relaxed/relaxed"),
  "nodemailer, relaxed": (message) => chunksOf(nodemailer.sign(message)),
};

/** The median time of each task, with the tasks taking turns. */
async function race(tasks, rounds, repeats = 1) {
  const times = Object.keys(tasks).map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, task] of Object.values(tasks).entries()) {
      const repeated = async () => {
        for (let count = 0; count < repeats; count++) await task();
      };
      times[index].push((await timed(repeated)) / repeats);
    }
  }
  return Object.keys(tasks).map((name, index) => [name, median(times[index])]);
}

async function signing(message, rounds, repeats) {
  const tasks = {};
  for (const [name, sign] of Object.entries(SIGNERS)) {
    const { results } = await dkimVerify(Buffer.concat(await sign(message)), { resolver });
    if (results[0]?.status.result !== "pass") throw new Error(`${name} made no valid signature.`);
    tasks[name] = () => sign(message);
  }
  tasks["bare SHA-256"] = () => createHash("sha256").update(message).digest();
  return race(tasks, rounds, repeats);
}

function startUp(folder) {
  const [key, message] = [join(folder, "key.pem"), join(folder, "message.eml")];
  writeFileSync(key, PEM, { mode: 0o600 });
  writeFileSync(message, messageOf(4000));
  const node =
    (...args) =>
    () =>
      execFileSync(process.execPath, args);
  const tasks = {
    "bare Node": node("-e", ""),
    "sealpost --help": node(MAIN, "--help"),
    "sealpost sign": node(
      MAIN,
      "sign",
      "--domain",
      NAMES.domain,
      "--selector",
      NAMES.selector,
      "--key",
      key,
      message,
    ),
  };
  return race(tasks, 21);
}

const table = (rows, describe) =>
  console.table(Object.fromEntries(rows.map(([name, ms]) => [name, describe(ms)])));

table(await signing(messageOf(4000), 75, 40), (ms) => ({
  "4 KB, messages/s": Math.round(1000 / ms),
}));
for (const [kind, make] of Object.entries({ prose: messageOf, attachment: attachmentOf })) {
  table(await signing(make(10e6), 21, 1), (ms) => ({
    [`10 MB of ${kind}, MB/s`]: Math.round(1e4 / ms),
  }));
}
const starts = await inScratch(startUp);
table(starts, (ms) => ({ ms: Math.round(ms), "÷ Node": Number((ms / starts[0][1]).toFixed(2)) }));
