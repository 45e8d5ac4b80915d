// The thread in which text is searched, so that the relay's own thread never waits for it.
import { parentPort, workerData } from "node:worker_threads";
import { Problem } from "../base/problem.js";
import { examinerFor } from "./examiner.js";
import { describeFiltering, type FilteredText } from "./filter.js";
import type { Bounds, Content } from "./mail.js";
import { parsePolicy, type Policy } from "./policy.js";
import { compileScanner } from "./scanner.js";

export interface FilterRequest {
  readonly text: string;
  readonly context: string;
  /** A policy as a client sent it, to use in the place of the guard's own. */
  readonly policy?: unknown;
}

export interface FilterResult extends FilteredText {
  /** Why ph-eye did not read the text. */
  readonly failure: string | undefined;
}

interface MailTask {
  readonly context: string;
  readonly bounds: Bounds;
}

type Task =
  | ({ readonly kind: "filter" } & FilterRequest)
  | ({ readonly kind: "text"; readonly text: string } & MailTask)
  | ({ readonly kind: "content"; readonly content: Content } & MailTask);

/** `phEyeDeadline` is when to stop waiting for ph-eye, in epoch milliseconds. */
export type Job = Task & { readonly phEyeDeadline: number };

export type Answer = { readonly result: unknown } | { readonly problem: string };

/** Sent as soon as a type is found, so that it still counts if the thread is ended mid-search. */
export interface Sighting {
  readonly sighted: string;
}

const answer = (message: Answer | Sighting): void => parentPort?.postMessage(message);

/** The types that the current job has found so far. */
const sighted = new Set<string>();
const policy = workerData as Policy;
const ownScanner = compileScanner(policy, (type) => {
  if (!sighted.has(type)) answer({ sighted: type });
  sighted.add(type);
});

async function perform(job: Job): Promise<unknown> {
  if (job.kind === "filter") {
    const scanner =
      job.policy === undefined
        ? ownScanner
        : compileScanner(parsePolicy(job.policy, policy.census));
    const { spans, failure } = await scanner(job.phEyeDeadline)(job.text, job.context);
    return { ...describeFiltering(job.text, spans), failure } satisfies FilterResult;
  }
  const examiner = examinerFor(ownScanner(job.phEyeDeadline), job.context, job.bounds);
  return job.kind === "text" ? examiner.text(job.text) : examiner.content(job.content);
}

parentPort?.on("message", (job: Job) => {
  sighted.clear();
  perform(job).then(
    (result) => answer({ result }),
    (error: unknown) => {
      // Any other error ends the thread, and the pool deals with that.
      if (!(error instanceof Problem)) throw error;
      answer({ problem: error.message });
    },
  );
});
answer({ result: "ready" });
