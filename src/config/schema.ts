// This folder turns a YAML file, or a program's object, into typed `Settings`. load.ts is the way
// in, each section has a file with its schema, and values.ts has the kinds of value that they
// share. Settings are checked once, here: defaults are filled in, paths made absolute and secrets
// read, so no other folder checks them again. An error names the setting and its line, and never
// shows a secret.
import { hostname } from "node:os";
import { dirname } from "node:path";
import { z } from "zod";
import { canonicalDomain } from "../message/domain.js";
import { accessSchema } from "./access.js";
import { adminSchema } from "./admin.js";
import { alertsSchema, checkAlerts } from "./alerts.js";
import { bouncesSchema } from "./bounces.js";
import { checkSchema } from "./check.js";
import { checkReferences } from "./cross-check.js";
import { directorySchema } from "./directory.js";
import { dmarcSchema } from "./dmarc.js";
import { dnsSchema } from "./dns.js";
import { domainsSchema } from "./domains.js";
import { feedbackSchema } from "./feedback.js";
import { forwardingSchema } from "./forwarding.js";
import { guardSchema } from "./guard.js";
import { limitsSchema } from "./limits.js";
import { listenSchema, tlsSchema } from "./listen.js";
import { logSchema } from "./log.js";
import { milterSchema } from "./milter.js";
import { queueSchema, type QueueSettings } from "./queue.js";
import { rotationSchema } from "./rotation.js";
import { sendmailSchema } from "./sendmail.js";
import { streamsSchema } from "./streams.js";
import { directSchema, routesSchema, shapingSchema, upstreamSchema } from "./upstream.js";
import { choice, domainName, path, resolvePath, section } from "./values.js";
import { webhooksSchema } from "./webhooks.js";

/** The top-level settings, each checked without regard to the others. */
const sectionsSchema = section({
  hostname: domainName.default(() => canonicalDomain(hostname()) ?? "localhost"),
  listen: listenSchema,
  tls: tlsSchema.optional(),
  access: accessSchema,
  sendmail: sendmailSchema.optional(),
  limits: limitsSchema,
  milter: milterSchema.optional(),

  keys: path.prefault("../keys"),
  domains: domainsSchema.prefault({}),
  directory: directorySchema.optional(),
  rotation: rotationSchema,
  defaultDomain: domainName.optional(),
  unknownDomain: choice("pass", "reject").default("pass"),
  forwarding: forwardingSchema.optional(),
  eightBit: choice("convert", "keep", "force").default("convert"),
  streams: streamsSchema,
  guard: guardSchema.optional(),

  queue: queueSchema,
  data: path.optional(),
  upstream: upstreamSchema,
  routes: routesSchema,
  shaping: shapingSchema,
  direct: directSchema,
  bounces: bouncesSchema,
  feedback: feedbackSchema,
  webhooks: webhooksSchema,
  dmarc: dmarcSchema.optional(),
  alerts: alertsSchema.optional(),

  dns: dnsSchema,
  check: checkSchema,
  admin: adminSchema.optional(),
  log: logSchema.prefault({}),
});

export type Sections = z.output<typeof sectionsSchema>;

const needsUpstream = z
  .never("needs upstream, which says where its mail goes. A milter alone needs neither")
  .optional();

/** With a milter and no upstream, no relay runs, so `listen` and `upstream` are both empty. */
const milterAloneSchema = sectionsSchema.extend({
  sendmail: needsUpstream,
  listen: needsUpstream.transform((): Sections["listen"] => []),
  upstream: z
    .undefined()
    .optional()
    .transform((): Sections["upstream"] => []),
});

/** The schema of the sections that suits these values. */
export function sectionsFor(values: unknown): typeof sectionsSchema | typeof milterAloneSchema {
  const has = (name: string): boolean => Reflect.get(Object(values), name) !== undefined;
  return has("milter") && !has("upstream") ? milterAloneSchema : sectionsSchema;
}

/** Where the relay keeps its working files: by default, beside a SQLite queue. */
export function dataFolder({ data, queue }: { data?: string; queue: QueueSettings }): string {
  return data ?? (queue.url.engine === "sqlite" ? dirname(queue.url.file) : resolvePath("../data"));
}

export function settingsSchemaFor(values: unknown): z.ZodType<Settings> {
  const usual = sectionsFor(values);
  // `domains` may be left out only where domains can be kept in the store.
  const hasDirectory = Reflect.get(Object(values), "directory") !== undefined;
  const sections: z.ZodType<Sections> = hasDirectory
    ? usual
    : usual.extend({ domains: domainsSchema });
  return sections.transform(checkTogether);
}

function checkTogether(sections: Sections, context: z.RefinementCtx): Settings {
  if (sections.domains.size === 0 && !sections.directory) {
    context.addIssue({
      code: "custom",
      path: ["domains"],
      message: "must name at least one domain",
    });
  }
  const complain = (at: (string | number)[], message: string): void =>
    context.addIssue({ code: "custom", path: at, message });
  checkReferences(sections, complain);
  checkAlerts(sections, complain);
  return { ...sections, data: dataFolder(sections) };
}

/** Settings as the relay uses them: checked, with defaults filled in and paths made absolute. */
export type Settings = Omit<Sections, "data"> & { data: string };

/** Settings as a program writes them: the same names and values as in the file. */
export type SettingsInput =
  | z.input<typeof sectionsSchema>
  | (z.input<typeof milterAloneSchema> & { milter: z.input<typeof milterSchema> });
