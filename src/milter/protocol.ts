// The numbers of the milter protocol, under Sendmail's names without their SMFI prefixes.

const code = (letter: string): number => letter.charCodeAt(0);

/** What the MTA sends. */
export const COMMAND = {
  abort: code("A"),
  body: code("B"),
  connect: code("C"),
  macros: code("D"),
  endOfMessage: code("E"),
  helo: code("H"),
  /** The SMTP client has left, and the connection will be used for another. */
  nextClient: code("K"),
  header: code("L"),
  mail: code("M"),
  endOfHeader: code("N"),
  negotiate: code("O"),
  quit: code("Q"),
  recipient: code("R"),
  data: code("T"),
  unknown: code("U"),
} as const;

/** What the milter sends. */
export const RESPONSE = {
  addRecipient: code("+"),
  deleteRecipient: code("-"),
  replaceBody: code("b"),
  continue: code("c"),
  discard: code("d"),
  changeSender: code("e"),
  addHeader: code("h"),
  insertHeader: code("i"),
  changeHeader: code("m"),
  negotiate: code("O"),
  progress: code("p"),
  quarantine: code("q"),
  reply: code("y"),
} as const;

/** What the MTA lets a milter do. */
export const ACTION = {
  addHeader: 0x01,
  replaceBody: 0x02,
  addRecipient: 0x04,
  deleteRecipient: 0x08,
  changeHeader: 0x10,
  quarantine: 0x20,
  changeSender: 0x40,
  chooseMacros: 0x100,
} as const;

/** The steps that a milter can do without, and other options of the dialogue. */
export const OPTION = {
  noHelo: 0x02,
  noUnknown: 0x100,
  noData: 0x200,
  /** Header values keep the space after the colon, in both directions. */
  leadingSpace: 0x10_0000,
} as const;

/** For each step, the option with which the MTA expects no response to it. */
export const NO_RESPONSE: ReadonlyMap<number, number> = new Map([
  [COMMAND.header, 0x80],
  [COMMAND.connect, 0x1000],
  [COMMAND.helo, 0x2000],
  [COMMAND.mail, 0x4000],
  [COMMAND.recipient, 0x8000],
  [COMMAND.data, 0x1_0000],
  [COMMAND.unknown, 0x2_0000],
  [COMMAND.endOfHeader, 0x4_0000],
  [COMMAND.body, 0x8_0000],
]);

/** The MTA broke the protocol, so its connection is closed. */
export class ProtocolError extends Error {
  override name = "ProtocolError";
}

/** Names a command in an error. */
export function describeCommand(command: number): string {
  const name = Object.entries(COMMAND).find(([, value]) => value === command)?.[0];
  return name ?? `0x${command.toString(16).padStart(2, "0")}`;
}
