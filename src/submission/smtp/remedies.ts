// What the operator can do about a client that a listener refuses. A device seldom shows the reply
// that it got, so the log line carries the next step. The keys are the reasons of the refusals.

const REMEDIES: Readonly<Record<string, string>> = {
  address: "Correct the address in the client's settings or address book, as name@domain",
  "auth-mechanism": "Set the client to log in with PLAIN or LOGIN",
  "auth-needs-tls":
    "Turn on STARTTLS in the client, with tls set on the relay; or set authWithoutTls on this listener",
  "auth-unavailable":
    "Turn off the login in the client and list it in access.networks, or add it to access.users",
  command: "The client does not follow SMTP here. Check its mail settings, or update it",
  connections: "Have the client open fewer connections, or raise the limit that the reply names",
  "from-domain":
    "Send from a domain that this relay signs and that the client may use, or add the domain",
  login: "Check the client's user name and password against access.users",
  network: "Add the client's address to access.networks, or have it log in",
  parameter: "Turn off the option in the client that adds this parameter",
  "recipient-rate": "Send more slowly, or raise the client's recipientsPerHour",
  recipients: "Send to fewer recipients at a time, or raise limits.recipients",
  sender: "Use a sender that the client is allowed, or add this one to its senders",
  size: "Send a smaller message, or raise limits.messageSize",
  "tls-required": "Turn on STARTTLS in the client, or use a listener without tls: required",
  "tls-unavailable": "Set tls on the relay and this listener, or turn off STARTTLS in the client",
};

/** Returns undefined if the reply itself says what to do. */
export function remedyFor(reason: string): string | undefined {
  return REMEDIES[reason];
}
