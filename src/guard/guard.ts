// The content guard as the relay sees it. It is loaded only where `guard` is set.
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

/** Where no thread comes free in time, or it has stopped, each method rejects with a 451. */
export interface Guard extends Service {
  readonly settings: GuardSettings;
  /** The context is what a policy's conditions see: the name of the stream. */
  inspect(message: Message, context: string, limits: MessageLimits): Promise<Inspection>;
  /** A wrong policy, or a text past a limit, is a `Problem`. A failure of ph-eye is a 451. */
  filter(request: FilterRequest): Promise<FilteredText>;
}

/** A policy that is wrong, or asks for what we lack, is a `Problem`. */
export async function startGuard(
  settings: GuardSettings,
  clock: Clock = systemClock,
): Promise<Guard> {
  const threads = new Threads(readPolicyFile(settings.policy), settings, clock);
  // A thread that cannot start should stop the relay now, and not its first message.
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
