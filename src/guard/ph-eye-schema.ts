// The options of a `phEye` filter. Phileas for Python writes those of the connection beside the
// filter's own, and the other editions write them under `phEyeConfiguration`. Both work.
import { z } from "zod";
import { SECOND } from "../base/clock.js";
import { flag, integer, list, scalar, section, table, text } from "../config/values.js";
import type { PhEye } from "./ph-eye.js";

/** What ph-eye itself uses where a request names no threshold. */
const DEFAULT_THRESHOLD = 0.5;

const score = scalar("a number from 0 to 1", (value) =>
  /^\d*\.?\d+$/.test(value) && Number(value) <= 1 ? Number(value) : undefined,
);

/** The error does not show the value, which may hold a password. */
const endpoint = text.transform((written, context) => {
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    context.addIssue("must be an http or https URL with no login, such as http://127.0.0.1:5000");
    return z.NEVER;
  }
  url.pathname = url.pathname.replace(/(?:\/find)?\/*$/, "/find");
  return url.href;
});

/**
 * Phileas for Go writes labels as one string with commas. They appear in replies, logs and metrics.
 */
const labels = list(text)
  .transform((given) => given.flatMap((one) => one.split(",")).map((one) => one.trim()))
  .refine(
    (all) => all.every((one) => /^[\w .-]{1,64}$/.test(one)),
    "must be letters, digits, hyphens and spaces",
  );

const localModel = z
  .custom<undefined>(
    () => false,
    "asks for a model to be run here, which Sealpost cannot do. Run ph-eye, and name its endpoint",
  )
  .optional();

const CONNECTION = {
  endpoint: endpoint.optional(),
  bearerToken: text.optional(),
  labels: labels.optional(),
  threshold: score.optional(),
  thresholds: table(text, score).optional(),
  timeout: integer(0, 86_400).optional(),
  maxIdleConnections: integer(0, 1_000_000).optional(),
  modelPath: localModel,
  vocabPath: localModel,
};

export const PH_EYE_OPTIONS = {
  ...CONNECTION,
  phEyeConfiguration: section(CONNECTION).optional(),
  removePunctuation: flag.prefault(false),
};

type Written = z.output<z.ZodObject<typeof PH_EYE_OPTIONS>>;

/** The service to ask, or undefined if no endpoint is named. Its token is not yet resolved. */
export function serviceOf(written: Written): PhEye | undefined {
  const given = { ...written, ...written.phEyeConfiguration };
  if (given.endpoint === undefined) return undefined;
  const wanted = given.labels?.length ? given.labels : ["Person"];
  const least = new Map(
    Array.from(given.thresholds ?? [], ([label, value]) => [label.toLowerCase(), value]),
  );
  return {
    url: given.endpoint,
    bearerToken: given.bearerToken,
    labels: wanted,
    thresholds: wanted.map(
      (label) => least.get(label.toLowerCase()) ?? given.threshold ?? DEFAULT_THRESHOLD,
    ),
    timeout: (given.timeout || 30) * SECOND,
    removePunctuation: given.removePunctuation,
  };
}
