import type { PasswordHash } from "../../config/access.js";
import type { Directory } from "../../directory/directory.js";
import type { Rights } from "../../directory/rights.js";
import type { EnvelopeRecipient } from "../../message/envelope.js";
import { Refusal } from "../../message/smtp-reply.js";
import type { Submitter } from "../../signing/submitter.js";
import {
  UNKNOWN_ADDRESS,
  type Client,
  type ServerSettings,
  type SmtpHandlers,
} from "../../smtp/server/contract.js";
import type { Access } from "../access/access.js";
import type { Logins } from "../access/logins.js";
import type { RefusedMail, SubmissionService } from "../submission.js";
import { remedyFor } from "./remedies.js";

/** Finds the address in a refused command. It is lenient, since the address may be the fault. */
const PATH_COMMAND = /^(MAIL FROM|RCPT TO): ?<?([^>]*)/i;

/** The settings that one listener follows. A reload replaces the whole object. */
export interface ListenerRules {
  readonly name: string;
  readonly server: ServerSettings;
  readonly access: Access;
}

/**
 * Connects one SMTP listener to submission. It checks each client's access, and submits its mail.
 */
export class SubmissionHandlers implements SmtpHandlers {
  rules: ListenerRules;
  readonly #submissions: SubmissionService;
  readonly #logins: Logins;
  readonly #directory: () => Directory;
  /** The hash that each client's password was checked against. */
  readonly #passwords = new WeakMap<Client, PasswordHash>();
  /** The token that each tenant's client logged in with. */
  readonly #tokens = new WeakMap<Client, string>();
  /** Each client's identity and rights, as of its latest MAIL command. */
  readonly #submitters = new WeakMap<Client, Submitter>();
  /** The tenant of each client that logged in with a tenant's token. */
  readonly #tenants = new WeakMap<Client, string>();
  /** The sender in each client's latest MAIL command, for the history of refusals. */
  readonly #senders = new WeakMap<Client, string>();

  constructor(
    rules: ListenerRules,
    submissions: SubmissionService,
    logins: Logins,
    directory: () => Directory,
  ) {
    this.rules = rules;
    this.#submissions = submissions;
    this.#logins = logins;
    this.#directory = directory;
  }

  connect(client: Client): void {
    // A proxy's health check names no client, and wants to see a greeting.
    if (client.address === UNKNOWN_ADDRESS) return;
    if (this.rules.access.ofNetwork(client.address) || this.#takesUsers()) return;
    throw this.#noted(client, this.#stranger(client));
  }

  isStranger(client: Client): boolean {
    return client.user === undefined && this.#rightsWithoutLogin(client) === undefined;
  }

  async login(client: Client, user: string, password: string): Promise<boolean> {
    const directory = this.#directory();
    // A tenant's token says who the client is, whatever the user name. It cannot be guessed, so it
    // does not wait behind failed logins, which may be another tenant's.
    const tenant = directory.tenants && (await directory.token(password))?.tenant;
    if (tenant !== undefined) {
      this.#tenants.set(client, tenant);
      this.#tokens.set(client, password);
      return true;
    }
    const hash = (await directory.user(user))?.password;
    const freeFailures = this.rules.server.limits.failedLogins;
    const right = await this.#logins
      .check({ address: client.address, user, password, hash, freeFailures })
      .catch((error: unknown) => {
        throw error instanceof Refusal ? this.#noted(client, error) : error;
      });
    if (right && hash) {
      this.#tokens.delete(client);
      this.#tenants.delete(client);
      this.#passwords.set(client, hash);
      return true;
    }
    // An unknown user name is not logged, since it may be a password typed in the wrong box.
    const fields = hash ? { user, cause: "wrong password" } : { cause: "no such user" };
    this.#submissions.noteRefusal(
      "login",
      {
        ...this.#fields(client),
        ...fields,
        remedy: remedyFor("login"),
      },
      { isStranger: this.isStranger(client) },
    );
    return false;
  }

  /** Rights are looked up for each message, so a reload reaches connections that are open. */
  async mail(client: Client, sender: string, declaredSize?: number): Promise<void> {
    const { address, protocol, helo } = client;
    const listener = this.rules.name;
    this.#senders.set(client, sender);
    const rights = await this.#rights(client, sender);
    this.#submitters.set(client, { address, listener, protocol, helo, ...rights });
    return this.#submissions.checkRoom(declaredSize, this.#submitter(client), { sender });
  }

  recipient(client: Client, { address }: EnvelopeRecipient): Promise<void> {
    const mail = { sender: this.#senders.get(client), recipients: [address] };
    return this.#submissions.admitRecipients(this.#submitter(client), 1, mail);
  }

  async message(
    ...[client, envelope, content]: Parameters<SmtpHandlers["message"]>
  ): Promise<string> {
    const submitter = this.#submitter(client);
    const { queueId } = await this.#submissions.submit({ submitter, envelope, content });
    return `Queued as ${queueId}`;
  }

  refused(client: Client, refusal: Refusal, command?: string): void {
    const [, verb = "", address = ""] = PATH_COMMAND.exec(command ?? "") ?? [];
    const sender = this.#senders.get(client);
    const mail = {
      "MAIL FROM": { sender: address },
      "RCPT TO": { sender, recipients: [address] },
    }[verb.toUpperCase()];
    this.#noted(client, refusal, mail, command);
  }

  /** A login takes precedence over a certificate, and a certificate over the client's network. */
  async #rights(client: Client, sender: string): Promise<Rights> {
    const { user } = client;
    const secret = this.#tokens.get(client);
    if (user !== undefined && secret !== undefined) {
      const token = await this.#directory().token(secret);
      if (token) return token.rights;
      throw this.#noted(client, new Refusal("login", 421, "4.7.0", "Your token has been revoked"), {
        sender,
      });
    }
    if (user !== undefined) {
      const used = this.#passwords.get(client);
      const found = await this.#directory().user(user);
      if (used && found?.password?.key.equals(used.key)) return found.rights;
      const text = `The password of ${user} has changed; log in again`;
      throw this.#noted(client, new Refusal("login", 421, "4.7.0", text), { sender });
    }
    const rights = this.#rightsWithoutLogin(client);
    if (rights) return rights;
    throw this.#noted(client, this.#stranger(client), { sender });
  }

  #rightsWithoutLogin({ certificate, address }: Client): Rights | undefined {
    const { access } = this.rules;
    return (certificate && access.ofCertificate(certificate)) ?? access.ofNetwork(address);
  }

  #submitter(client: Client): Submitter {
    const submitter = this.#submitters.get(client);
    if (!submitter) throw new Error("MAIL has not been accepted");
    return submitter;
  }

  #takesUsers(): boolean {
    const { auth, tls } = this.rules.server;
    const hasUsers = this.rules.access.hasUsers || this.#directory().tenants !== undefined;
    return auth === "always" || (tls !== undefined && hasUsers);
  }

  #stranger({ address, certificate, secure }: Client): Refusal {
    const cause = `${address} is not in access.networks`;
    if (!this.#takesUsers()) return new Refusal("network", 554, "5.7.1", cause);
    const { auth } = this.rules.server;
    const proof = auth === undefined ? "present a client certificate" : "log in";
    const step = secure || auth === "always" ? proof : `send STARTTLS and ${proof}`;
    const also = certificate ? ", and its certificate is that of no user" : "";
    return new Refusal("network", 530, "5.7.0", `${cause}${also}; ${step} first`);
  }

  #fields({ address, user, certificate }: Client): Record<string, string> {
    return {
      client: address,
      listener: this.rules.name,
      ...(user !== undefined && { user }),
      ...(certificate && { certificate: certificate.x509.fingerprint256 }),
    };
  }

  #noted(client: Client, refusal: Refusal, mail?: RefusedMail, command?: string): Refusal {
    const { reason, message: reply } = refusal;
    const remedy = remedyFor(reason);
    const whose = { tenant: this.#tenants.get(client), isStranger: this.isStranger(client) };
    const fields = { ...this.#fields(client), command, reply, remedy };
    this.#submissions.noteRefusal(reason, fields, { ...mail, ...whose });
    return refusal;
  }
}
