// The exit statuses of sysexits.h. Programs that call sendmail expect these, so this command does
// not use the 1 and 2 of the others.
export const EX = {
  OK: 0,
  USAGE: 64,
  DATAERR: 65,
  SOFTWARE: 70,
  TEMPFAIL: 75,
  NOPERM: 77,
  CONFIG: 78,
} as const;

/** Ends the command with a status and a message. The mail has not been stored. */
export class SendmailFailure extends Error {
  override name = "SendmailFailure";
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}
