// Finds the Postfix settings that let mail skip our milter, or change mail after it has been signed.
// Each service in master.cf is judged with its own `-o` options, since those override main.cf.
import { formatSize } from "../../base/wording.js";
import type { MilterSettings } from "../../config/milter.js";
import { addressFor, miltersIn, reaches, type ListedMilter } from "./milter-list.js";
import {
  readPostfixSettings,
  splitList,
  type Parameter,
  type Place,
  type Service,
} from "./settings.js";

export interface PostfixFinding extends Place {
  /** A `fault` does harm as it stands. Whether a `warning` does depends on the site. */
  readonly level: "fault" | "warning";
  readonly setting: string;
  readonly service?: string;
  readonly message: string;
}

interface Ours {
  readonly milter: MilterSettings;
  readonly messageSize: number;
}

const EDITS_HEADER =
  "is applied after signing, so a rule that changes or removes a signed field breaks the signature. Move such rules to header_checks, which runs before the milter.";

/** The parameters that change mail after a milter has seen it, by the program that uses them. */
const CHANGES: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  smtp: {
    smtp_generic_maps:
      "rewrites addresses in the header after signing, which breaks the signature. Use canonical_maps, which runs before the milter, or a stream's rewrite.",
    smtp_header_checks: EDITS_HEADER,
    smtp_mime_header_checks: EDITS_HEADER,
    smtp_nested_header_checks: EDITS_HEADER,
    smtp_body_checks:
      "is applied after signing, so a rule that changes a line breaks the signature. Move such rules to body_checks, which runs before the milter.",
  },
  cleanup: {
    milter_header_checks:
      "is applied to the fields that a milter adds. Check that no rule changes or removes DKIM-Signature or a field that Sealpost repairs.",
  },
};

export function reviewPostfix(folder: string, ours: Ours): PostfixFinding[] {
  const { services } = readPostfixSettings(folder);
  const findings = services.flatMap((service) => [...reviewService(service, ours)]);
  // A parameter of main.cf is found again for each service that uses it.
  const distinct = new Map(findings.map((it) => [JSON.stringify(it), it]));
  return [...distinct.values()].toSorted((a, b) => a.level.localeCompare(b.level));
}

function* reviewService(service: Service, ours: Ours): Generator<PostfixFinding> {
  const { command, get } = service;
  if (command === "smtpd") yield* reviewSmtpServer(service, ours);
  if (command === "cleanup") yield* reviewCleanup(service, ours);
  if (command === "smtpd" || command === "pickup") yield* reviewWayIn(service);
  for (const [name, effect] of Object.entries(CHANGES[command] ?? {})) {
    if (get(name).value !== "") yield finding("warning", get(name), effect);
  }
  const limit = get("smtp_line_length_limit");
  if (command === "smtp" && Number(limit.value) > 0 && Number(limit.value) < 998) {
    const effect = `is ${limit.value}, so Postfix breaks longer lines after signing. Set it to 998.`;
    yield finding("fault", limit, effect);
  }
}

function* reviewWayIn({ get }: Service): Generator<PostfixFinding> {
  const overrides = get("receive_override_options");
  if (skipsMilters(overrides)) {
    // One service may well skip the milter: the one that takes mail back from a content filter.
    yield finding(
      overrides.service ? "warning" : "fault",
      overrides,
      "has no_milters, so this mail is not signed. That is right only for mail that comes back from a content filter.",
    );
  } else if (get("content_filter").value !== "") {
    yield finding(
      "warning",
      get("content_filter"),
      "gets mail after it is signed, so a filter that changes it breaks the signature. If the filter hands mail back on 127.0.0.1, that service needs no_milters, or outside mail with your From is signed. The same happens if it hands mail back with the sendmail command, as SpamAssassin often does, so have it use such a service instead.",
    );
  }
}

function skipsMilters({ value }: Parameter): boolean {
  return splitList(value).includes("no_milters");
}

function* reviewSmtpServer(service: Service, ours: Ours): Generator<PostfixFinding> {
  const { get } = service;
  if (skipsMilters(get("receive_override_options"))) return;
  yield* reviewList(get("smtpd_milters"), "mail that comes by SMTP", service, ours);
  if (get("smtpd_milter_maps").value !== "") {
    const effect = "gives some clients other milters, or none. Check that they need no signature.";
    yield finding("warning", get("smtpd_milter_maps"), effect);
  }
  if (get("smtpd_proxy_filter").value !== "") {
    const effect =
      "hides the header and body from milters, so Sealpost cannot sign here. Call it from the service that takes mail back from the filter, for your own users' mail only.";
    yield finding("warning", get("smtpd_proxy_filter"), effect);
  }
  const size = get("message_size_limit");
  if (Number(size.value) === 0 || Number(size.value) > ours.messageSize) {
    const effect = `lets in mail over ${formatSize(ours.messageSize)}, which Sealpost refuses to sign. Raise limits.messageSize to match.`;
    yield finding("warning", size, effect);
  }
}

function* reviewCleanup(service: Service, ours: Ours): Generator<PostfixFinding> {
  const mail = "mail from the sendmail command, such as cron's and PHP's,";
  yield* reviewList(service.get("non_smtpd_milters"), mail, service, ours);
  const classes = service.get("internal_mail_filter_classes");
  if (!splitList(classes.value).includes("bounce")) {
    const effect = "lacks bounce, so Postfix's own bounces are not signed. Add it to sign them.";
    yield finding("warning", classes, effect);
  }
}

function* reviewList(
  list: Parameter,
  mail: string,
  service: Service,
  { milter }: Ours,
): Generator<PostfixFinding> {
  const milters = miltersIn(list);
  const position = milters.findIndex(({ address }) => reaches(address, milter.address, service));
  const listed = milters[position];
  if (!listed) {
    const address = addressFor(milter.address, service);
    const remedy = address
      ? `Add ${address}.`
      : `Postfix runs in a chroot, so move milter.address under ${service.get("queue_directory").value}, or to 127.0.0.1:8891.`;
    const effect = `does not reach Sealpost, so ${mail} skips it. ${remedy}`;
    yield finding(list.service ? "warning" : "fault", list, effect);
    // The default action will matter as soon as the list is corrected, so it is named now.
    const toAdd = { address: address ?? "ADDRESS", options: new Map<string, string>() };
    if (!list.service) yield* reviewOptions(toAdd, list, service, milter.trial);
    return;
  }
  const later = milters.slice(position + 1).map(({ address }) => address);
  if (later.length > 0) {
    const effect = `runs ${later.join(" and ")} after Sealpost. A milter that changes the body or a signed field belongs before it. One that only adds fields, such as OpenDMARC, does no harm.`;
    yield finding("warning", list, effect);
  }
  if (milter.trial && position === 0) {
    const effect =
      "has no milter before Sealpost, which is on trial and signs nothing. List OpenDKIM first, or end the trial.";
    yield finding("fault", list, effect);
  }
  yield* reviewOptions(listed, list, service, milter.trial);
}

function* reviewOptions(
  { address, options }: ListedMilter,
  list: Parameter,
  service: Service,
  isTrial: boolean,
): Generator<PostfixFinding> {
  const option = (name: string): Parameter => {
    const value = options.get(name);
    if (value === undefined) return service.get(`milter_${name}`);
    return { ...list, name: `${name} in ${list.name}`, value };
  };
  const action = option("default_action");
  const whenDown = action.value.toLowerCase();
  if (isTrial && whenDown !== "accept") {
    const effect = `is ${whenDown}, so mail stops if the trial does. List Sealpost as { ${address}, default_action=accept }.`;
    yield finding("warning", action, effect);
  } else if (!isTrial && (whenDown === "accept" || whenDown === "reject")) {
    const fate = whenDown === "accept" ? "leaves unsigned" : "is refused for good";
    const effect = `is ${whenDown}, so mail ${fate} while Sealpost is down. Set it to tempfail.`;
    yield finding("fault", action, effect);
  }
  const protocol = option("protocol");
  if (Number.parseInt(protocol.value) < 6) {
    const effect = `is ${protocol.value}, which hides the space after each field's colon, so Sealpost signs the header as relaxed. Set it to 6.`;
    yield finding("warning", protocol, effect);
  }
}

function finding(
  level: PostfixFinding["level"],
  { name, file, line, service }: Parameter,
  effect: string,
): PostfixFinding {
  const subject = service ? `${name} of the service ${service}` : name;
  return { level, setting: name, service, file, line, message: `${subject} ${effect}` };
}
