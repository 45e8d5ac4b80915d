// One connection from an MTA. It follows the SMTP dialogue that the MTA reports, and calls the
// handler once for each message that reaches its content.
import type { Duplex } from "node:stream";
import type { HeaderField } from "../message/header.js";
import { parseAddress, parseConnect, parseField, parseMacros } from "./commands.js";
import type { Decision, MilterClient, MilterHandler, MilterMessage } from "./contract.js";
import { negotiate, type Terms, type Wishes } from "./negotiation.js";
import { Abandoned, PacketReader, type Packet } from "./packets.js";
import { COMMAND, describeCommand, NO_RESPONSE, OPTION, ProtocolError } from "./protocol.js";
import { checkPermitted, CONTINUE, PROGRESS, sendDecision } from "./responses.js";

/** Room for about 100,000 recipients of one message. */
const LARGEST_ENVELOPE = 4 * 2 ** 20;
/** The macros of these steps describe the client, and those of the others one message. */
const CLIENT_STEPS: ReadonlySet<number> = new Set([COMMAND.connect, COMMAND.helo]);
const NO_CLIENT: MilterClient = { name: "", address: "" };

/** `deciding` means that the MTA has sent the whole message, and waits for us. */
type Phase = "negotiating" | "envelope" | "header" | "body" | "deciding" | "responding";

export class Session {
  readonly #socket: Duplex;
  readonly #reader: PacketReader;
  readonly #handler: MilterHandler;
  #terms: Terms = { actions: 0, options: 0 };
  #phase: Phase = "negotiating";
  /** A packet that one phase has read, and left for the next. */
  #unread: Packet | undefined;
  #client = NO_CLIENT;
  readonly #macros = new Map<number, ReadonlyMap<string, string>>();
  #envelope: { sender: string; recipients: string[]; size: number } | undefined;
  #stopping = false;

  constructor(socket: Duplex, handler: MilterHandler) {
    this.#socket = socket;
    this.#reader = new PacketReader(socket);
    this.#handler = handler;
  }

  /** Whether the MTA may rightly be silent for long, because it is waiting for its SMTP client. */
  get isIdle(): boolean {
    return this.#phase === "envelope" && !this.#reader.isPartial;
  }

  /** Resolves when the MTA quits or we stop. It rejects with `Abandoned` if the MTA just leaves. */
  async serve(wishes: Wishes): Promise<void> {
    const { terms, response } = negotiate(await this.#reader.next(), wishes);
    this.#terms = terms;
    this.#phase = "envelope";
    await this.#write(response);
    while (!this.#stopping) {
      const packet = this.#take() ?? (await this.#next());
      if (packet.command === COMMAND.quit) return;
      const pending = this.#follow(packet);
      if (pending) await pending;
      if (wishes.overTcp && packet.command === COMMAND.abort) await this.#hurryPostfix();
    }
  }

  /**
   * Postfix sends an abort after every message. That has no response, so Nagle's algorithm would
   * hold the next message for 40 ms (see negotiation.ts). Progress carries the acknowledgement, and
   * Postfix skips it when it next reads. Other MTAs are sent nothing that they did not ask for.
   */
  #hurryPostfix(): Promise<void> | void {
    if (this.#macro("v")?.startsWith("Postfix")) return this.#write(PROGRESS);
  }

  /** Tells an MTA that is waiting for a decision to go on waiting. */
  keepAlive(): void {
    if (this.#phase === "deciding") this.#socket.write(PROGRESS);
  }

  /** Ends the session now, or after the message in hand. */
  stop(): void {
    this.#stopping = true;
    if (this.#phase === "negotiating" || this.#phase === "envelope") this.#socket.destroy();
  }

  #follow(packet: Packet): Promise<void> | void {
    switch (packet.command) {
      case COMMAND.abort:
        return this.#forgetMessage();
      case COMMAND.nextClient:
        this.#client = NO_CLIENT;
        this.#macros.clear();
        return this.#forgetMessage();
      case COMMAND.connect:
        this.#client = parseConnect(packet);
        this.#macros.delete(COMMAND.helo);
        this.#forgetMessage();
        break;
      case COMMAND.mail:
        this.#envelope = { sender: parseAddress(packet), recipients: [], size: 0 };
        break;
      case COMMAND.recipient:
        this.#addRecipient(packet);
        break;
      case COMMAND.helo:
      case COMMAND.data:
      case COMMAND.unknown:
        break;
      case COMMAND.header:
      case COMMAND.endOfHeader:
      case COMMAND.body:
      case COMMAND.endOfMessage:
        return this.#filter(packet);
      default:
        throw unexpected(packet);
    }
    return this.#acknowledge(packet);
  }

  #addRecipient(packet: Packet): void {
    const envelope = this.#envelope;
    if (!envelope) throw unexpected(packet);
    envelope.recipients.push(parseAddress(packet));
    envelope.size += packet.data.length + 16;
    if (envelope.size <= LARGEST_ENVELOPE) return;
    throw new ProtocolError(`the recipients of one message are over ${LARGEST_ENVELOPE} bytes`);
  }

  /** A login is among a message's macros, so none of them may outlive it. */
  #forgetMessage(): void {
    this.#envelope = undefined;
    for (const step of this.#macros.keys()) if (!CLIENT_STEPS.has(step)) this.#macros.delete(step);
  }

  async #filter(first: Packet): Promise<void> {
    if (!this.#envelope) throw unexpected(first);
    this.#unread = first;
    this.#phase = "header";
    const message: MilterMessage = {
      client: this.#client,
      sender: this.#envelope.sender,
      recipients: this.#envelope.recipients,
      exactHeader: (this.#terms.options & OPTION.leadingSpace) !== 0,
      macro: (name) => this.#macro(name),
      readHeader: (onField) => this.#readHeader(onField),
      readBody: () => this.#readBody(),
    };
    try {
      await this.#handler(message, (decision) => this.#respond(decision));
    } catch (error) {
      if (!(error instanceof Abandoned)) throw error;
    }
    this.#phase = "envelope";
    this.#forgetMessage();
  }

  async #readHeader(onField?: (field: HeaderField) => void): Promise<void> {
    const leadingSpace = (this.#terms.options & OPTION.leadingSpace) !== 0;
    while (this.#phase === "header") {
      const packet = this.#take() ?? (await this.#next());
      if (packet.command === COMMAND.header) onField?.(parseField(packet, leadingSpace));
      else this.#phase = "body";
      if (this.#phase === "body" && packet.command !== COMMAND.endOfHeader) {
        this.#unread = packet;
        return;
      }
      const pending = this.#acknowledge(packet);
      if (pending) await pending;
    }
  }

  async *#readBody(): AsyncGenerator<Buffer> {
    if (this.#phase === "header") await this.#readHeader();
    while (this.#phase === "body") {
      const packet = this.#take() ?? (await this.#next());
      if (packet.command === COMMAND.endOfMessage) this.#phase = "deciding";
      else if (packet.command === COMMAND.body) await this.#acknowledge(packet);
      else throw this.#interruption(packet);
      if (packet.data.length > 0) yield packet.data;
    }
  }

  #interruption(packet: Packet): Error {
    const endings: number[] = [COMMAND.abort, COMMAND.quit, COMMAND.nextClient];
    if (!endings.includes(packet.command)) return unexpected(packet);
    this.#unread = packet;
    return new Abandoned("the MTA gave up the message");
  }

  async #respond(decision: Decision): Promise<void> {
    checkPermitted(decision, this.#terms);
    if (this.#phase !== "deciding") for await (const _ of this.#readBody());
    if (this.#socket.destroyed) throw new Abandoned("the MTA closed the connection");
    this.#phase = "responding";
    await sendDecision(decision, this.#terms, (bytes) => this.#write(bytes));
  }

  /** The next packet that has arrived. Macros may come before any step, and are noted here. */
  #take(): Packet | undefined {
    let packet = this.#unread ?? this.#reader.take();
    this.#unread = undefined;
    for (; packet?.command === COMMAND.macros; packet = this.#reader.take()) {
      const { step, macros } = parseMacros(packet);
      if (!NO_RESPONSE.has(step) && step !== COMMAND.endOfMessage) throw unexpected(packet);
      this.#macros.set(step, macros);
    }
    return packet;
  }

  async #next(): Promise<Packet> {
    for (;;) {
      this.#unread = await this.#reader.next();
      const packet = this.#take();
      if (packet) return packet;
    }
  }

  #macro(name: string): string | undefined {
    let value: string | undefined;
    for (const macros of this.#macros.values()) value = macros.get(name) ?? value;
    return value;
  }

  #acknowledge({ command }: Packet): Promise<void> | void {
    if (!(this.#terms.options & (NO_RESPONSE.get(command) ?? 0))) return this.#write(CONTINUE);
  }

  /** Waits if the MTA is not reading, so that responses cannot pile up in memory. */
  #write(bytes: Buffer): Promise<void> | void {
    const socket = this.#socket;
    if (socket.destroyed) throw new Abandoned("the MTA closed the connection");
    if (socket.write(bytes)) return;
    return new Promise((resolve) => {
      const finish = (): void => {
        socket.off("drain", finish).off("close", finish);
        resolve();
      };
      socket.on("drain", finish).on("close", finish);
    });
  }
}

function unexpected({ command }: Packet): ProtocolError {
  return new ProtocolError(`the command ${describeCommand(command)} is unknown or out of place`);
}
