// guard/ finds sensitive values, such as card numbers, in outgoing mail, and can replace them
// before the mail is signed. It is loaded only if `guard` is set, and the relay uses it through
// `Guard`.
//
// A `Policy` (policy.ts) says what to find and what to write in its place. mail.ts walks a message,
// examiner.ts and documents/ get the text out of each part, and filter.ts searches that text for
// `Span`s. A `Tally` counts the results.
//
// Searches run in worker threads, under limits of time and size. A part that cannot be read is
// reported as unreadable, never as clean. A value that is found never reaches a log or an error.
import { systemClock, type Clock, type Service } from "../base/clock.js";
import { Problem } from "../base/problem.js";
import type { GuardSettings } from "../config/guard.js";
import type { MessageLimits } from "../message/limits.js";
import { Refusal } from "../message/smtp-reply.js";
import type { FilteredText } from "./filter.js";
import {
  inspectMessage,
  type Examined,
  type Examiner,
  type Inspection,
  type Message,
} from "./mail.js";
import { readPolicyFile } from "./policy.js";
import type { Scan } from "./scanner.js";
import { Unreadable } from "./tally.js";
import { Threads } from "./threads.js";
import type { FilterRequest, FilterResult } from "./worker.js";

/** Each method rejects with a 451 if no thread becomes free in time, or the guard has stopped. */
export interface Guard extends Service {
  readonly settings: GuardSettings;
  /** Scans a message. `context` is the name of its stream, which a policy's conditions can test. */
  inspect(message: Message, context: string, limits: MessageLimits): Promise<Inspection>;
  /**
   * Filters one text. A bad policy or an exceeded limit is a `Problem`; a ph-eye failure is a 451.
   */
  filter(request: FilterRequest): Promise<FilteredText>;
}

/** Starts the guard. Throws a `Problem` if the policy is invalid or uses an unsupported feature. */
export async function startGuard(
  settings: GuardSettings,
  clock: Clock = systemClock,
): Promise<Guard> {
  const threads = new Threads(readPolicyFile(settings.policy), settings, clock);
  // Start a thread now, so that a failure stops the relay at start-up, not at its first message.
  await threads.lend(async () => {});
  // ph-eye gets half of the time, so that the other filters still read everything when it hangs.
  const deadline = (): number => Date.now() + settings.timeout / 2;
  return {
    settings,
    inspect: (message, context, limits) =>
      threads.lend((run) => {
        const bounds = { limits, maxSize: settings.maxSize };
        const job = { context, bounds, phEyeDeadline: deadline() };
        const examiner: Examiner = {
          text: (text) => run<Scan>({ ...job, kind: "text", text }),
          content: (content) => run<Examined>({ ...job, kind: "content", content }),
        };
        return inspectMessage(message, examiner, bounds);
      }),
    async filter(request) {
      try {
        if (Buffer.byteLength(request.text) > settings.maxSize) throw new Unreadable("size");
        const { failure, ...filtered } = await threads.lend((run) =>
          run<FilterResult>({ ...request, kind: "filter", phEyeDeadline: deadline() }),
        );
        if (failure) throw new Refusal("guard-ph-eye", 451, "4.3.0", failure);
        return filtered;
      } catch (error) {
        if (!(error instanceof Unreadable)) throw error;
        const limit = error.reason === "time" ? "guard.timeout" : "guard.maxSize";
        throw new Problem(`The text cannot be scanned within ${limit}. Send it in smaller pieces.`);
      }
    },
    stop: () => threads.stop(),
  };
}
