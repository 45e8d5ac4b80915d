// Decides which of our roles a person has, from what their OpenID provider says of them.
import type { OidcSettings } from "../../config/oidc.js";

export type ConsoleRole = "admin" | "viewer";

/** The groups, application roles and verified addresses of one person. */
export type Membership = OidcSettings["admin"];

type Claims = Readonly<Record<string, unknown>>;

const KINDS = ["groups", "roles", "emails"] as const;

const stringsIn = (claim: unknown): string[] =>
  [claim].flat().filter((value) => typeof value === "string");

/** Keeps only what the settings mention, since a person can be in hundreds of groups. */
export function membershipIn(claims: Claims, settings: OidcSettings): Membership {
  const listed = (kind: keyof Membership, values: string[]): string[] =>
    values.filter((it) => settings.admin[kind].includes(it) || settings.viewer[kind].includes(it));
  // Some providers let people type any address into their profile, so only a verified one counts.
  const emails = claims["email_verified"] === true ? stringsIn(claims["email"]) : [];
  return {
    groups: listed("groups", stringsIn(claims[settings.groupsClaim])),
    roles: listed("roles", stringsIn(claims["roles"])),
    // Only ASCII is folded: toLowerCase would also turn the Kelvin sign into a "k".
    emails: listed(
      "emails",
      emails.map((it) => it.replace(/[A-Z]/g, (letter) => letter.toLowerCase())),
    ),
  };
}

/** A person who qualifies for both roles is an admin. */
export function roleFor(membership: Membership, settings: OidcSettings): ConsoleRole | undefined {
  return (["admin", "viewer"] as const).find((role) =>
    KINDS.some((kind) => membership[kind].some((it) => settings[role][kind].includes(it))),
  );
}
