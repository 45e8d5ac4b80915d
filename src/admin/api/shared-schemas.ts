// Schema parts that several groups of routes share.
import { z } from "zod";
import { named } from "./named-schemas.js";

export const text = z.string();
export const time = z.iso.datetime();

export const stateCounts = { queued: z.int(), held: z.int(), failed: z.int() };

export const signatureSchema = named("Signature", z.object({ domain: text, selector: text }));

export const tagsSchema = z.record(text, text).describe("Your own labels. Each event returns them");

export const paging = {
  limit: z.coerce.number().int().min(1).max(1000).default(50),
  after: text.optional().describe("The `next` of the page before"),
};

export const next = text.optional().describe("Absent on the last page");
