// The operator's own rules for an upstream's refusals: `upstream.replies`.
import { z } from "zod";
import { causeOf } from "../base/problem.js";
import { choice, list, section, text } from "./values.js";

const pattern = text.transform((source, context) => {
  try {
    if (source.trim() !== "") return new RegExp(source, "i");
    context.addIssue("is empty, so it would match every reply. Give some words of the reply");
  } catch (error) {
    const cause = causeOf(error).split(": ").at(-1);
    context.addIssue(
      `is not a regular expression (${cause}). To match one of ( ) [ ] * + ? as it is, ` +
        "put a backslash before it",
    );
  }
  return z.NEVER;
});

const rule = section({ match: pattern, action: choice("bounce", "defer", "pause") });

export const replyRulesSchema = list(rule);

export type ReplyRule = z.output<typeof rule>;
