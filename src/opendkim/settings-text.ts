// The settings file of an import: the one that `init` writes, with the old domains and streams.
import { isMap, isScalar, parseDocument, visit, type Document, YAMLMap } from "yaml";
import { groupBy } from "../base/group-by.js";
import { printable } from "../base/log/printable.js";
import { starterSettings, type Choices } from "../config/starter.js";
import { where, type Finding } from "./finding.js";
import type { Migration } from "./migration.js";
import { isPartial, namesOf, type Plan } from "./plan.js";
import type { Signature } from "./signer.js";
import { senderFor } from "./signing-table.js";

/** The choices for the new relay that OpenDKIM's files cannot supply, such as its upstream. */
export type RelayChoices = Omit<
  Choices,
  "domains" | "selector" | "canonicalization" | "networks" | "upstream"
> & {
  /** Absent for a milter alone. */
  readonly upstream?: string;
};

/** The sections that a milter alone has no use for. */
const RELAY_ONLY = ["listen", "access", "unknownDomain", "upstream"];

interface Commented {
  readonly comment: string;
  readonly settings: object;
}

export function settingsText(migration: Migration, relay: RelayChoices): string {
  const { networks, options, findings, milter } = migration;
  const starter = starterSettings({
    ...relay,
    upstream: relay.upstream ?? "",
    networks,
    domains: [],
    selector: "",
    canonicalization: "",
  });
  const document = parseDocument(starter.replace("domains:", "domains: {}"), {
    schema: "failsafe",
  });
  if (relay.upstream === undefined) {
    for (const name of RELAY_ONLY) document.delete(name);
    recomment(
      document,
      "domains",
      "The domains whose mail is signed. A selector is the name of a key, in that folder and in DNS.",
    );
    recomment(document, "queue", "Where Sealpost keeps its own state. A milter queues no mail.");
  }
  if (milter) {
    document.set(document.createNode("milter"), document.createNode(milter));
    const trial = milter.trial ? "\n While trial is true, it only logs what it would do." : "";
    recomment(
      document,
      "milter",
      `Where Postfix or Sendmail calls Sealpost, and whose mail is signed. See docs/milter.md.${trial}`,
    );
  }

  const domains = commentedMap(document, domainsOf(migration));
  if (!options.headers) {
    domains.commentBefore =
      " With no headers list, Sealpost signs more fields than OpenDKIM did, such as Message-ID.";
  }
  document.set("domains", domains);
  const streams = streamsOf(migration.plan);
  if (streams.size > 0) {
    const name = document.createNode("streams");
    name.spaceBefore = true;
    name.commentBefore =
      " Senders with selectors of their own. The first stream that matches signs.";
    document.set(name, commentedMap(document, streams));
  }
  visit(document, { Seq: (_, list) => void (list.flow = list.items.every(isScalar)) });
  const text = document.toString({ flowCollectionPadding: false, lineWidth: 0 });
  return text + reminders(findings);
}

/** Replaces the comment above a section. */
function recomment({ contents }: Document, section: string, comment: string): void {
  for (const { key } of isMap(contents) ? contents.items : []) {
    if (!isScalar(key) || key.value !== section) continue;
    key.commentBefore = ` ${comment}`;
    key.spaceBefore = true;
  }
}

function commentedMap(document: Document, entries: ReadonlyMap<string, Commented>): YAMLMap {
  const map = new YAMLMap();
  for (const [name, { comment, settings }] of entries) {
    const pair = document.createPair(name, settings, { aliasDuplicateObjects: false });
    if (isScalar(pair.key)) pair.key.commentBefore = ` ${printable(comment)}`;
    map.items.push(pair);
  }
  return map;
}

function selectorsOf(signatures: readonly Signature[]): string[] {
  return signatures.map(({ selector }) => selector);
}

function domainsOf({ plan, options, keys }: Migration): Map<string, Commented> {
  const weak = new Set(keys.filter((key) => key.weak).map(({ domain }) => domain));
  const domains = new Map<string, Commented>();
  for (const [domain, { signatures, subdomains, identity }] of plan.domains) {
    const allowWeak = weak.has(domain) || options.hash ? "true" : undefined;
    const selectors = selectorsOf(signatures);
    domains.set(domain, {
      comment: `From ${where(signatures[0].rule)}`,
      settings: { selectors, subdomains: String(subdomains), ...options, identity, allowWeak },
    });
  }
  return domains;
}

/**
 * Addresses come first, then patterns such as `news-*@example.com` in the table's order, then single
 * domains, and then domains with their subdomains, deepest first.
 */
function streamsOf({ exceptions }: Plan): Map<string, Commented> {
  const rank = (from: string): number => {
    if (!from.includes("@")) return from.split(".").length;
    if (from.startsWith("*@")) return 1000;
    return from.includes("*") ? 1001 : 1002;
  };
  const ordered = [...exceptions].toSorted(([a], [b]) => rank(b) - rank(a));
  const run = { names: "", count: 0 };
  const groups = groupBy(ordered, ([from, signatures]) => {
    const names = namesOf(signatures);
    if (!isPartial(senderFor(from))) return `${rank(from)} ${names}`;
    // Patterns can overlap, so their order matters, and only adjacent ones may share a stream.
    if (names !== run.names) run.count += 1;
    run.names = names;
    return `run ${run.count}`;
  });
  const streams = new Map<string, Commented>();
  for (const group of groups.values()) {
    const signatures = group[0]?.[1] ?? [];
    const [first] = signatures;
    if (!first) continue;
    const stem = `${first.selector}.${first.domain}`.slice(0, 56);
    streams.set(streams.has(stem) ? `${stem}-${streams.size + 1}` : stem, {
      comment: `From ${where(first.rule)}`,
      settings: {
        match: { from: group.map(([from]) => from) },
        selectors: selectorsOf(signatures),
      },
    });
  }
  return streams;
}

/** Writes what is left to do as comments in the settings, where it outlasts the terminal. */
function reminders(findings: readonly Finding[]): string {
  const lines = findings
    .filter(({ kind }) => kind === "differs")
    .map((finding) => `# - ${printable(`${where(finding)}: ${finding.message}`)}\n`);
  return lines.length > 0
    ? `\n# Where these settings differ from OpenDKIM's:\n${lines.join("")}`
    : "";
}
