// The words that the command and the console share.
import { counted, formatNumber } from "../base/wording.js";
import type { Counts } from "../store/dmarc/records.js";
import type { NextStep } from "./advice.js";
import { needsMark, type Source } from "./sources.js";

const MOST_NAMED = 5;

/** Rounded down, so that 100% means every message. */
export function passRate({ messages, passing }: Counts): string {
  return `${Math.floor((passing * 1000) / Math.max(messages, 1)) / 10}%`;
}

export function markText(source: Source): string {
  if (source.ours) return "yours";
  if (source.mark) return "not yours";
  return needsMark(source) ? "to be marked" : "not marked";
}

export function stepTitle({ step, ready, record }: NextStep): string {
  if (step === "done") return "None. The policy is reject";
  if (step === "mend") return "Mend your senders";
  if (step === "reports") return record ? "Start reports" : "Wait";
  return `Move to ${step}${ready ? "" : ", but not yet"}`;
}

/** How much mail a stricter policy would have acted on, and whose. */
export function affectedText({ step, affected }: NextStep): string | undefined {
  if (step === "reports" || step === "done") return undefined;
  const policy = step === "mend" ? "a strict policy" : "this step";
  const total = `In the last 30 days, ${policy} would have affected ${counted(affected.messages, "message")}`;
  const whose = affected.sources
    .slice(0, MOST_NAMED)
    .map((it) => `${formatNumber(it.messages)} from ${it.name}${it.ours ? " (yours)" : ""}`);
  const more = affected.sources.length - whose.length;
  if (more > 0) whose.push(`and the rest from ${counted(more, "other source")}`);
  return whose.length > 0 ? `${total}: ${whose.join(", ")}.` : `${total}.`;
}

/** The `source` of the demo's reports, by which pages know to label them. */
export const SAMPLES = "sample";
