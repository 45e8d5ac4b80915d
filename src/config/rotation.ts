import { isIP } from "node:net";
import type { z } from "zod";
import { DAY, HOUR } from "../base/clock.js";
import {
  choice,
  domainName,
  duration,
  list,
  parseEndpoint,
  path,
  resolvePath,
  scalar,
  secret,
  section,
  text,
} from "./values.js";

const server = scalar(
  "a name or address, with a port unless that is 53, such as ns1.example.com",
  (value) =>
    isIP(value)
      ? { host: value, port: 53 }
      : (parseEndpoint(value) ?? parseEndpoint(`${value}:53`)),
);

/** Each value becomes a word in nsupdate's input, so none may hold white space. */
const tsigKey = section({
  name: scalar("the key's name, such as sealpost", (value) => /^[\w.-]+$/.exec(value)?.[0]),
  algorithm: choice(
    "hmac-sha256",
    "hmac-sha384",
    "hmac-sha512",
    "hmac-sha224",
    "hmac-sha1",
  ).default("hmac-sha256"),
  secret: secret
    .transform((value) => value.trim())
    .refine((value) => /^[A-Za-z\d+/]+={0,2}$/.test(value), "must be base64, as tsig-keygen gives"),
});

const nsupdate = section({ server, keyFile: path.optional(), key: tsigKey.optional() }).refine(
  ({ keyFile, key }) => (keyFile === undefined) !== (key === undefined),
  "must have one of keyFile and key",
);

const command = list(text)
  .refine(
    ([program]) => Boolean(program),
    "must be a program and its arguments, such as [./publish]",
  )
  .transform(([program = "", ...args]) => ({
    program: /[/\\]/.test(program) ? resolvePath(program) : program,
    args,
  }));

const publisher = section({
  /** The zones that it can update. If absent, it is used for every zone. */
  zones: list(domainName).optional(),
  nsupdate: nsupdate.optional(),
  command: command.optional(),
}).refine(
  (given) => (given.nsupdate === undefined) !== (given.command === undefined),
  "must have one of nsupdate and command",
);

export const rotationSchema = section({
  grace: duration
    .refine(
      (span) => span >= HOUR,
      "must be at least 1h, since receivers verify mail after a delay",
    )
    .default(7 * DAY),
  /** Ways to publish DNS records. The operator must publish any record that none covers. */
  publish: list(publisher).default([]),
}).prefault({});

export type RotationSettings = z.output<typeof rotationSchema>;
export type Publisher = RotationSettings["publish"][number];
