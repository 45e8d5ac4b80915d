// Mail that its author's own server has signed, with dkimpy as that server.
import { execFileSync } from "node:child_process";
import { rsaKey } from "./keys.js";
import { PYTHON } from "./verifiers.js";

const SIGN = `
import dkim, json, sys
job = json.load(sys.stdin)
raw = lambda text: text.encode("latin1")
signer = dkim.DKIM(raw(job["message"]))
signer.should_not_sign = set()
method = raw(job["method"])
sys.stdout.buffer.write(signer.sign(b"a1", raw(job["domain"]), raw(job["key"]),
    canonicalize=(method, method), include_headers=[raw(name) for name in job["names"]]))
`;

export const authorsRecord = (domain = "other.test") => ({
  [`a1._domainkey.${domain}`]: rsaKey("author").record,
});

/** `message` has a character for each byte. All its fields are signed, and the names in `also`. */
export function signedElsewhere(
  message: string,
  { domain = "other.test", method = "simple", also = [] as string[] } = {},
) {
  const [header] = message.split("\r\n\r\n");
  const names = [...header.matchAll(/^[\w-]+(?=:)/gm)].map(([name]) => name).concat(also);
  const input = JSON.stringify({ message, domain, method, names, key: rsaKey("author").pem });
  const signature = execFileSync(PYTHON, ["-c", SIGN], { input });
  return Buffer.concat([signature, Buffer.from(message, "latin1")]);
}
