// Parsers for options that name a mail address or a server. They follow the settings' rules.
import { relaySchema } from "../../config/check.js";
import { parseDnsServer } from "../../config/dns.js";
import { mailAddress, parseEndpoint } from "../../config/values.js";
import { parsedBy } from "./arguments.js";

export const addressArgument = parsedBy(
  "an address, such as ann@example.com",
  (value) => mailAddress.safeParse(value).data,
);

export const endpointArgument = parsedBy(
  "an address and port, such as 127.0.0.1:2526 or 0.0.0.0:25",
  parseEndpoint,
);

export const relayArgument = parsedBy(
  "smtp://HOST:PORT, or smtps://HOST:PORT for implicit TLS",
  (value) => relaySchema.safeParse(value.includes("://") ? value : `smtp://${value}`).data,
);

export const dnsServerArgument = parsedBy(
  "an IP address, with a port unless that is 53",
  parseDnsServer,
);
