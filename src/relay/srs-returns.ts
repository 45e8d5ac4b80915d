// Connects the feedback listener, where bounces of forwarded mail arrive, to submission.
import type { ReturnQueue } from "../feedback/reports/srs-returns.js";
import type { SubmissionService } from "../submission/submission.js";

export function returnQueue(submissions: SubmissionService): ReturnQueue {
  return {
    async submit({ address, protocol, helo }, to, content) {
      await submissions.checkRoom();
      const { queueId } = await submissions.submit({
        submitter: { address, protocol, helo, listener: "feedback" },
        envelope: { sender: "", recipients: [{ address: to }] },
        content,
        isSrsReturn: true,
      });
      return queueId;
    },
    noteRefusal: (reason, fields) => submissions.noteRefusal(reason, fields),
  };
}
