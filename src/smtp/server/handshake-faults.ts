// Explains why a client's TLS handshake failed. The client gets no SMTP reply, and a device shows
// little more than "cannot connect", so the log is the only place where the operator can learn why.

export interface HandshakeFault {
  readonly cause: string;
  readonly remedy: string;
}

const OLD_DEVICE =
  "Update its firmware, or turn TLS off on it and list its address in access.networks. If it must log in, give it a listener with authWithoutTls";
const DISTRUST =
  "Have it trust the issuer of the relay's certificate, and connect by a name that is in that certificate";
const MODES =
  'A listener with tls: implicit needs the client\'s "SSL/TLS" setting; any other needs "STARTTLS" or no encryption';

export const TLS_ON_PLAIN_PORT: HandshakeFault = {
  cause: "The client began with TLS, but this listener begins in plain text",
  remedy: MODES,
};

export const NO_HANDSHAKE: HandshakeFault = {
  cause: "The client did not finish the handshake in time, and may be waiting for plain text",
  remedy: MODES,
};

/** Causes and remedies, keyed by the code that Node gives to OpenSSL's error. */
const FAULTS: readonly (readonly [RegExp, HandshakeFault])[] = [
  [
    /UNSUPPORTED_PROTOCOL|VERSION_TOO_LOW|PROTOCOL_VERSION/,
    {
      cause: "The client offers only TLS 1.1 or older, and the relay needs TLS 1.2 or later",
      remedy: OLD_DEVICE,
    },
  ],
  [
    /NO_SHARED|NO_SUITABLE|NO_CIPHERS/,
    {
      cause: "The client offers no cipher that the relay can use with its certificate",
      remedy: `An old device may need the relay to have an RSA certificate. Otherwise: ${OLD_DEVICE}`,
    },
  ],
  [
    /ALERT_.*(?:UNKNOWN_CA|CERTIFICATE)/,
    { cause: "The client does not accept the relay's certificate", remedy: DISTRUST },
  ],
  [
    /WRONG_VERSION_NUMBER|UNKNOWN_PROTOCOL|HTTP_REQUEST|PACKET_LENGTH_TOO_LONG/,
    { cause: "The client sent something other than TLS", remedy: MODES },
  ],
];

const BROKEN_OFF: HandshakeFault = {
  cause: "The client broke off the handshake, as many do when they distrust a certificate",
  remedy: DISTRUST,
};

export function handshakeFault(errorCode = ""): HandshakeFault {
  return FAULTS.find(([codes]) => codes.test(errorCode))?.[1] ?? BROKEN_OFF;
}

/** RFC 8446 §5.1: a handshake record begins with 22, and then the major version, 3. */
export function beginsHandshake(bytes: Buffer): boolean {
  return bytes[0] === 22 && bytes[1] === 3;
}
