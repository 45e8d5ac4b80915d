// A whole policy run over one text: its ph-eye services are asked, and then the filter runs.
import { compileFilter, type Notice, type Span } from "./filter.js";
import type { Match } from "./match.js";
import { findEntities, PhEyeFailure } from "./ph-eye.js";
import { plain } from "./plain-text.js";
import type { Policy, Rule } from "./policy.js";

export interface Scan {
  readonly spans: Span[];
  /** Why a ph-eye service did not read the text. The spans from other filters are still given. */
  readonly failure?: string | undefined;
}

export type Scanner = (text: string, context: string) => Promise<Scan>;

/**
 * Compiles a policy once, and gives a way to make a scanner for each job. A scanner waits for ph-eye
 * until its deadline, in epoch milliseconds, and does not ask a service again that has failed it.
 */
export function compileScanner(policy: Policy, notice?: Notice): (deadline?: number) => Scanner {
  const filter = compileFilter(policy, notice);
  if (!policy.rules.some(({ source }) => source.kind === "ph-eye")) {
    return () => async (text, context) => ({ spans: filter(text, context) });
  }
  return (deadline = Infinity) => {
    const failures = new Map<Rule, string>();
    return async (text, context) => {
      const seen = plain(text);
      const entities = new Map<Rule, Match[]>();
      for (const rule of policy.rules) {
        if (rule.source.kind !== "ph-eye" || failures.has(rule)) continue;
        const found: Match[] = [];
        entities.set(rule, found);
        try {
          for await (const match of findEntities(rule.source, seen, context, deadline)) {
            found.push(match);
          }
        } catch (error) {
          if (!(error instanceof PhEyeFailure)) throw error;
          const { origin } = new URL(rule.source.url);
          failures.set(rule, `ph-eye at ${origin} did not read the text: ${error.message}`);
        }
      }
      const [failure] = failures.values();
      return { spans: filter(text, context, entities), failure };
    };
  };
}
