// Services that often send as their customers' domains. The operator adds to these under
// `dmarc.services`. To add one here, give the domains that its DKIM signatures, its envelope senders
// and its servers' reverse DNS use.

export interface KnownService {
  readonly name: string;
  readonly domains: readonly string[];
  /** Selectors that it signs with as the customer's domain. */
  readonly selectors?: readonly string[];
  /** Where its DKIM is turned on, to follow "turn on DKIM for example.com there". */
  readonly where?: string;
}

export const KNOWN_SERVICES: readonly KnownService[] = [
  {
    name: "Microsoft 365",
    domains: ["onmicrosoft.com", "protection.outlook.com"],
    selectors: ["selector1", "selector2"],
    where: "in the Defender portal, under Email authentication settings",
  },
  {
    name: "Google Workspace",
    domains: ["gappssmtp.com", "google.com"],
    selectors: ["google"],
    where: "in the Admin console, under Gmail, Authenticate email",
  },
  { name: "Salesforce", domains: ["salesforce.com"], where: "in Setup, under DKIM Keys" },
  { name: "Salesforce Marketing Cloud", domains: ["exacttarget.com"] },
  { name: "Amazon SES", domains: ["amazonses.com"] },
  { name: "Brevo", domains: ["sendinblue.com", "sender-sib.com", "brevosend.com"] },
  { name: "Constant Contact", domains: ["constantcontact.com", "ccsend.com"] },
  { name: "Freshdesk", domains: ["freshdesk.com", "freshemail.io"] },
  { name: "HubSpot", domains: ["hubspotemail.net", "hubspot.com"] },
  { name: "Mailchimp", domains: ["mcsv.net", "mcdlv.net", "rsgsv.net", "mailchimpapp.net"] },
  { name: "Mailchimp Transactional", domains: ["mandrillapp.com"] },
  { name: "Mailgun", domains: ["mailgun.org", "mailgun.net", "mailgun.info", "mailgun.us"] },
  { name: "Mailjet", domains: ["mailjet.com"] },
  { name: "Marketo", domains: ["mktomail.com", "mktdns.com"] },
  { name: "Mimecast", domains: ["mimecast.com"] },
  { name: "Postmark", domains: ["mtasv.net"] },
  { name: "Proofpoint", domains: ["pphosted.com", "ppe-hosted.com"] },
  { name: "SendGrid", domains: ["sendgrid.net", "sendgrid.info"] },
  { name: "SparkPost", domains: ["sparkpostmail.com"] },
  { name: "Zendesk", domains: ["zendesk.com"] },
  { name: "Zoho", domains: ["zoho.com", "zoho.eu", "zohomail.com"] },
];
