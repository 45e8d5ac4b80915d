// The content guard as a service, with the request and the answer of the Phileas REST server.
import { randomUUID } from "node:crypto";
import { z } from "zod";
import type { GuardedSnapshot } from "../../signing/guarded-snapshot.js";
import { Failure } from "./failure.js";
import { named } from "./named-schemas.js";
import type { Route } from "./route.js";

const request = named(
  "FilterRequest",
  z.strictObject({
    text: z.string(),
    context: z.string().max(255).describe("Any name. A policy's conditions can ask about it"),
    policy: z.record(z.string(), z.unknown()).optional().describe("By default, guard.policy"),
    documentId: z.string().max(255).nullish().describe("By default, a new UUID"),
  }),
);

const span = z.object({
  filterType: z.string(),
  characterStart: z.int().describe("In UTF-16 code units"),
  characterEnd: z.int(),
  text: z.string(),
  replacement: z.string(),
  confidence: z.number(),
  ignored: z.boolean().describe("Always false: a value that is ignored makes no span"),
  context: z.string(),
});

const answer = named(
  "Filtered",
  z.object({
    filteredText: z.string(),
    context: z.string(),
    documentId: z.string(),
    spans: z.array(span),
  }),
);

/** Bytes allowed in a request besides the text, for a policy with its dictionaries. */
const POLICY_ROOM = 1024 * 1024;

export function filterRoute(snapshot: () => GuardedSnapshot): Route {
  const guard = (): NonNullable<GuardedSnapshot["guard"]> => {
    const present = snapshot().guard;
    if (present) return present;
    throw new Failure(404, "no-guard", "This relay has no content guard. Set guard.policy.");
  };
  return {
    id: "filter",
    method: "POST",
    path: "/api/filter",
    access: "operator",
    summary: "Find and replace the sensitive values in a text",
    takes: { "application/json": request },
    gives: answer,
    fails: { 404: "No guard is set", 413: "The text is far over guard.maxSize" },
    async handle({ body }): Promise<z.input<typeof answer>> {
      const most = 2 * guard().settings.maxSize + POLICY_ROOM;
      const { documentId, ...job } = await body.json(request, most);
      // Get the guard again, since a reload may have replaced it while the body was arriving.
      const { filteredText, spans } = await guard().filter(job);
      const { text, context } = job;
      return {
        filteredText,
        context,
        documentId: documentId ?? randomUUID(),
        spans: spans.map((it) => ({
          ...it,
          text: text.slice(it.characterStart, it.characterEnd),
          ignored: false,
          context,
        })),
      };
    },
  };
}
