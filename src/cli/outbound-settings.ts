import { Problem } from "../base/problem.js";
import type { ReviewSettings } from "../dns/domain-review.js";
import { note } from "./output.js";
import { optionalSettingsFrom, type ConfigOptions } from "./settings-option.js";

/**
 * The settings that say how mail leaves, for the review of SPF. A check goes on without them, so
 * that it works for someone who cannot read the upstream's password.
 */
export async function outboundSettings(
  options: ConfigOptions & { readonly quiet?: boolean },
): Promise<ReviewSettings> {
  try {
    return (await optionalSettingsFrom(options, "hostname", "upstream", "routes", "dmarc")) ?? {};
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (!options.quiet) {
      note(
        "SPF is not checked against upstream and routes, which cannot be read. `sealpost config check` says why.",
      );
    }
    return {};
  }
}
