// Checks the DKIM records of other services that sign as one of our domains. We do not have their
// keys, so any usable key is accepted.
import { parseKeyRecord } from "../dkim/key-record.js";
import { fault, warning, type Finding } from "./finding.js";
import { looksLikeKey } from "./record-mistakes.js";
import { recordsOf } from "./resolver.js";
import type { Sighting, Survey } from "./survey.js";

export interface SelectorCheck {
  readonly selector: string;
  readonly name: string;
  readonly findings: readonly Finding[];
}

export async function checkOtherSelector(
  survey: Survey,
  domain: string,
  selector: string,
  source: "settings" | "reports",
): Promise<SelectorCheck> {
  const name = `${selector}._domainkey.${domain}`;
  const { sightings } = await survey.txt(name);
  const followed = await Promise.all(sightings.map((seen) => withAlias(survey, seen)));
  const all = followed.flatMap((seen) => judge(seen, name) ?? []);
  // A selector that only reports show may have been retired on purpose, so it is never a fault.
  const findings = [...new Map(all.map((it) => [it.message, it])).values()].map((it) =>
    source === "reports" ? warning(it.code, it.message) : it,
  );
  return { selector, name, findings };
}

/** A resolver follows a CNAME without saying so, and a dangling one then looks like no record. */
async function withAlias({ resolver }: Survey, seen: Sighting): Promise<Sighting> {
  if (seen.server || seen.answer.kind === "found" || seen.answer.kind === "failed") return seen;
  const [target] = recordsOf(await resolver.cname(seen.name));
  return target ? { ...seen, name: target.toLowerCase() } : seen;
}

function judge({ name, answer }: Sighting, asked: string): Finding | undefined {
  if (answer.kind === "failed") {
    return fault("no-answer", `The record cannot be read: ${answer.cause}.`);
  }
  const [record, ...others] = recordsOf(answer).filter(looksLikeKey);
  if (record === undefined && name !== asked) {
    const remedy = /\.(?:onmicrosoft\.com|dkim\.mail\.microsoft)$/.test(name)
      ? "Turn on DKIM for the domain in Microsoft 365, and compare the CNAME with the one that it shows. If its other selector has a key, this one may stay empty until the keys are rotated."
      : "Turn on DKIM at that service, or correct the CNAME. Delete it if you have left the service.";
    return fault("alias-dangling", `The name is a CNAME to ${name}, which has no key. ${remedy}`);
  }
  if (record === undefined) {
    return fault("record-missing", "No key is at this name. Publish the sender's DKIM record.");
  }
  if (others.length > 0) {
    return fault("several-records", "There are several keys at this name. Keep only one.");
  }
  const parsed = parseKeyRecord(record);
  if (parsed.kind === "key") return undefined;
  if (parsed.kind === "revoked") {
    return fault("key-revoked", "The record's p= is empty, so mail signed with it fails.");
  }
  return fault("record-invalid", `The record is unusable: ${parsed.reason}. Replace it.`);
}
