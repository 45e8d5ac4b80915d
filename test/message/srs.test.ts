import { spawnSync } from "node:child_process";
import { describe, expect, it } from "vitest";
import { DAY } from "../../src/base/clock.js";
import { srsForward, srsReverse } from "../../src/message/srs.js";
import { missing } from "../support/presence.js";

const srs = { domain: "example.com", secrets: ["a secret of ours"], hashLength: 4 };
const now = Date.UTC(2026, 5, 1);
const SENDERS = [
  "eve@other.test",
  "Eve.Lee+a=b@Other.Test",
  "zoË@other.test",
  "SRS0=abcd=XY=origin.test=ann@first.test",
  "SRS0+abcd=XY=origin.test=ann@first.test",
];

describe("SRS", () => {
  it.each([...SENDERS, '"eve \\"e\\" lee"@other.test', "eve@[192.0.2.1]"])(
    "gives %s back",
    (address) => {
      const wrapped = srsForward(address, srs, now);
      expect(srsReverse(wrapped, [srs], now)).toEqual({ kind: "valid", address });
    },
  );

  it("leads back to the first forwarder, however many follow", () => {
    const second = srsForward(SENDERS[3], { ...srs, domain: "second.test", secrets: ["x"] }, now);
    const third = srsForward(second, srs, now);
    expect(srsReverse(third, [srs], now)).toEqual({ kind: "valid", address: SENDERS[3] });
  });

  it("takes an address for 21 days, also where the date wraps around", () => {
    for (const made of [now, 20 * 1024 * DAY - DAY]) {
      const wrapped = srsForward("eve@other.test", srs, made);
      const after = (days: number) => srsReverse(wrapped, [srs], made + days * DAY)?.kind;
      expect([-2, -1, 21, 22].map(after)).toEqual(["stale", "valid", "valid", "stale"]);
    }
  });

  it("refuses an address of which any part has been changed", () => {
    const wrapped = srsForward("eve@other.test", srs, now);
    const [, hash, day] = wrapped.split("=");
    for (const changed of [
      wrapped.replace("=eve", "=bob"),
      wrapped.replace("other", "third"),
      wrapped.replace(`=${day}=`, "=AA="),
      wrapped.replace(hash, hash.slice(0, 3)),
      wrapped.replace(hash, ""),
      "SRS1=first.test==abcd=XY=origin.test=ann@example.com",
    ]) {
      expect(srsReverse(changed, [srs], now), changed).toEqual({ kind: "forged" });
    }
    expect(srsReverse(wrapped.replace("example.com", "example.org"), [srs], now)).toBeUndefined();
  });

  it("refuses an address whose host has taken text from the user, and is no host", () => {
    for (const text of ["@victim.test", " NOTIFY", ",x"]) {
      const [, hash, day] = srsForward(`"${text}bob"@other.test`, srs, now).split("=");
      const moved = `"SRS0=${hash}=${day}=other.test${text}=bob"@example.com`;
      expect(srsReverse(moved, [srs], now), moved).toEqual({ kind: "forged" });
    }
  });

  it("survives a change of letter case, and of the secret while the old one is listed", () => {
    const wrapped = srsForward("eve@other.test", srs, now).toLowerCase();
    const under = (...secrets: string[]) => srsReverse(wrapped, [{ ...srs, secrets }], now)?.kind;
    expect([under("new", ...srs.secrets), under("new")]).toEqual(["valid", "forged"]);
  });
});

const hasMailSrs = spawnSync("perl", ["-MMail::SRS", "-e1"]).status === 0;

describe.skipIf(missing("Mail::SRS", hasMailSrs))("Mail::SRS, given our secret", () => {
  function perl(call: string, addresses: string[]) {
    const script = `$srs = Mail::SRS->new(Secret => shift); print $srs->${call}, "\\n" for @ARGV`;
    const args = ["-MMail::SRS", "-e", script, srs.secrets[0], ...addresses];
    const { stdout, stderr } = spawnSync("perl", args, { encoding: "utf8" });
    expect(stderr).toBe("");
    return stdout.trimEnd().split("\n");
  }
  it.each([4, 12])("reverses our addresses with a hash of %i characters", (hashLength) => {
    const ours = SENDERS.map((it) => srsForward(it, { ...srs, hashLength }, Date.now()));
    expect(perl("reverse($_)", ours)).toEqual(SENDERS);
  });

  it("makes addresses that we reverse", () => {
    const theirs = perl('forward($_, "example.com")', SENDERS);
    expect(theirs.map((it) => srsReverse(it, [srs], Date.now()))).toEqual(
      SENDERS.map((address) => ({ kind: "valid", address })),
    );
  });
});
