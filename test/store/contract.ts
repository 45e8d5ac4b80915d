import { describe } from "vitest";
import { checksumRules } from "./checksum-contract.js";
import { commitRules, leaseRules, stateRules } from "./delivery-contract.js";
import { feedbackRules } from "./feedback-contract.js";
import { actionRules, expiryRules, surveyRules } from "./operator-contract.js";
import type { setUp } from "./set-up.js";

const RULES = [
  commitRules,
  checksumRules,
  leaseRules,
  stateRules,
  surveyRules,
  actionRules,
  expiryRules,
  feedbackRules,
];

/** What every engine must do. `open` gives an empty queue on the engine under test. */
export function describeContract(open: () => ReturnType<typeof setUp>) {
  describe("the store's contract", () => {
    for (const rules of RULES) rules(open);
  });
}
