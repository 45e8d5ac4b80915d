// The Phileas policy format. An unknown or unsupported option is refused by name, because ignoring
// it would make the guard find less than the operator expects.
import { RE2JS } from "re2js";
import { z } from "zod";
import { causeOf } from "../base/problem.js";
import { flag, integer, list, path, section, text } from "../config/values.js";
import { asksForPopulation } from "./condition.js";
import { DETECTORS } from "./detectors.js";
import { PH_EYE_OPTIONS } from "./ph-eye-schema.js";
import { strategySchema, type Strategy } from "./strategies.js";

function refused(reason: string): z.ZodType<undefined> {
  return z.custom<undefined>(() => false, reason).optional();
}

/** A Phileas option of which only one value is supported. */
function only(value: boolean): z.ZodType<boolean | undefined> {
  return flag.refine((given) => given === value, `is supported only as ${value}`).optional();
}

const pattern = text.transform((written, context) => {
  try {
    RE2JS.compile(written);
  } catch (error) {
    const rule = "RE2 syntax, which has no look-around and no back-references";
    context.addIssue(`must be in ${rule} (${causeOf(error)})`);
  }
  return written;
});

const namedPattern = section({ name: text.optional(), pattern }).transform(
  (entry) => entry.pattern,
);
const ignoredPatterns = list(
  z.preprocess((given) => (typeof given === "object" ? given : { pattern: given }), namedPattern),
).prefault([]);

const TERMS = {
  terms: list(text).prefault([]),
  files: list(path).prefault([]),
  caseSensitive: flag.prefault(false),
};
const termsSchema = section({ name: text.optional(), ...TERMS });

export type WrittenTerms = z.output<typeof termsSchema>;

/** A map of terms and files, or a bare term. */
const ignored = list(
  z.preprocess((given) => (typeof given === "object" ? given : { terms: given }), termsSchema),
).prefault([]);

const COMMON = {
  enabled: flag.prefault(true),
  ignored,
  ignoredFiles: list(path).prefault([]),
  ignoredPatterns,
  priority: integer(0, 1_000_000).prefault(0),
};

const ONLY_FOR: Partial<Record<Strategy["strategy"], string>> = {
  SHIFT_DATE: "date",
  ZERO_LEADING: "zipCode",
};

type Filter<Shape extends z.ZodRawShape> = z.output<z.ZodObject<typeof COMMON & Shape>> & {
  strategies: Strategy[];
};

/** A filter's options. Each filter has its own name for its list of strategies. */
function filter<Shape extends z.ZodRawShape>(key: string, own: Shape): z.ZodType<Filter<Shape>> {
  const name = `${key}FilterStrategies`;
  const fitting = strategySchema.superRefine(({ strategy, condition }, context) => {
    const owner = ONLY_FOR[strategy] ?? key;
    if (owner !== key) context.addIssue(`uses ${strategy}, which is only for ${owner}`);
    if (key !== "zipCode" && asksForPopulation(condition)) {
      context.addIssue("has a condition on population, which is only for zipCode");
    }
  });
  const options = section({ ...COMMON, ...own, [name]: list(fitting).prefault([]) });
  return options.transform(
    (given) => ({ ...given, strategies: Reflect.get(given, name) as unknown }) as Filter<Shape>,
  );
}

const OWN_OPTIONS: Readonly<Record<string, z.ZodRawShape>> = {
  creditCard: {
    onlyValidCreditCardNumbers: only(true),
    onlyWordBoundaries: only(true),
    ignoreWhenInUnixTimestamp: flag.optional(),
  },
  date: { onlyValidDates: flag.optional() },
  ibanCode: { onlyValidIBANCodes: only(true), allowSpaces: only(true) },
  url: { requireHttpWwwPrefix: only(true) },
  zipCode: { requireDelimiter: flag.optional() },
};

const builtIn = Object.fromEntries(
  Object.keys(DETECTORS).map((key) => [key, filter(key, OWN_OPTIONS[key] ?? {}).optional()]),
);

/** A classification names a finding in replies, logs and metrics. */
const classification = text
  .refine((name) => /^[\w .-]{1,64}$/.test(name), "must be letters, digits, hyphens and spaces")
  .optional();

const dictionary = filter("dictionary", { ...TERMS, classification, fuzzy: only(false) });

const custom = filter("identifier", {
  pattern,
  caseSensitive: flag.prefault(true),
  groupNumber: integer(0, 99).prefault(0),
  classification,
  label: classification,
}).refine(
  ({ pattern: written, groupNumber }) => groupNumber <= RE2JS.compile(written).groupCount(),
  {
    path: ["groupNumber"],
    error: "names a group that the pattern does not have",
    when: ({ issues }) => issues.length === 0,
  },
);

const phEyes = list(filter("phEye", PH_EYE_OPTIONS)).prefault([]);

const NAMES = /^(firstName|surname|physicianName|city|county|state|hospital|\w+Abbreviation)$/i;

/** Treats `creditCard:` with no value, which YAML allows, as a request to find that type. */
function prepareIdentifiers(given: unknown, context: z.RefinementCtx): unknown {
  if (typeof given !== "object" || given === null || Array.isArray(given)) return given;
  const entries = Object.entries(given as Record<string, unknown>);
  for (const [key] of entries.filter(([name]) => NAMES.test(name))) {
    const message =
      "asks for a list of names that Sealpost does not have. Use phEye, or list the names under dictionaries";
    context.addIssue({ code: "custom", path: [key], message });
  }
  return Object.fromEntries(
    entries.map(([key, value]) => [key, key in builtIn ? (value ?? {}) : value]),
  );
}

const identifiers = section({
  ...builtIn,
  dictionaries: list(dictionary).prefault([]),
  identifiers: list(custom).prefault([]),
  // Each edition of Phileas has its own name for this filter.
  phEye: phEyes,
  pheye: phEyes,
  pheyes: phEyes,
  person: phEyes,
}).transform(({ dictionaries, identifiers: patterns, phEye, pheye, pheyes, person, ...rest }) => ({
  dictionaries,
  patterns,
  phEyes: [...phEye, ...pheye, ...pheyes, ...person],
  builtIn: rest as Record<string, WrittenFilter | undefined>,
}));

export const policySchema = section({
  name: text.optional(),
  description: text.optional(),
  identifiers: z.preprocess(prepareIdentifiers, identifiers),
  ignored,
  ignoredPatterns,
  census: path.optional(),
  // GCM takes a fresh nonce for each value, so Phileas too has no use for an `iv`.
  crypto: section({ key: text, iv: text.optional() }).optional(),
  fpe: refused("asks for format-preserving encryption, which Sealpost lacks. Use CRYPTO_REPLACE"),
});

export type WrittenPolicy = z.output<typeof policySchema>;
export type WrittenFilter = Filter<Record<never, never>>;
