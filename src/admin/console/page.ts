// The types that console pages are written against: the request, the response and the route.
import type { DmarcIfSet } from "../console-parts.js";
import type { Operations } from "../operations.js";
import type { Html } from "./elements.js";
import type { ConsoleMemory } from "./recent.js";
import type { Notice } from "./sessions.js";

/** One request from an operator who has logged in. */
export interface PageContext {
  readonly operations: Operations;
  readonly dmarc: DmarcIfSet;
  /** The name of the operator's token, for history. */
  readonly by: string;
  readonly now: number;
  /** The CSRF token, for the page's forms. Empty on a page whose forms a viewer may not use. */
  readonly csrf: string;
  /** This page's path and query, for a form to return to. */
  readonly here: string;
  /** The path's parameters, with the query or the posted form. */
  readonly fields: Fields;
  readonly memory: ConsoleMemory<View | Redirect>;
}

export interface View {
  readonly title: string;
  readonly body: Html;
  /** For the answer to a form: where Back and Reload lead. By default, its section's first page. */
  readonly address?: string;
  readonly status?: 400 | 403 | 404 | 413 | 429 | 503;
}

/**
 * The response to a change. It redirects, so that reloading the page does not repeat the change.
 */
export interface Redirect {
  readonly to: string;
  readonly notice?: Notice;
}

export interface ConsoleRoute {
  readonly method: "GET" | "POST";
  readonly path: string;
  /** The largest body in bytes, for a form that needs more than the default. */
  readonly largestForm?: number;
  readonly answer: (context: PageContext) => View | Redirect | Promise<View | Redirect>;
}

type Entry = readonly [name: string, value: string | File];

export class Fields {
  readonly #entries: readonly Entry[];

  constructor(entries: Iterable<Entry>) {
    this.#entries = [...entries];
  }

  /** A field's value exactly as it was sent, or "" if it is absent. */
  exact(name: string): string {
    return this.all(name)[0] ?? "";
  }

  /** A field's trimmed value. Undefined if blank, since browsers also send empty boxes. */
  text(name: string): string | undefined {
    return this.exact(name).trim() || undefined;
  }

  entries(): readonly Entry[] {
    return this.#entries;
  }

  all(name: string): string[] {
    return this.#entries.flatMap(([key, value]) =>
      key === name && typeof value === "string" ? value : [],
    );
  }

  /** All the fields as one text, for comparing two forms. Files are left out. */
  serialize(): string {
    return JSON.stringify(this.#entries);
  }

  /** An uploaded file. Undefined if none was chosen. */
  file(name: string): File | undefined {
    const value = this.#entries.find(([key]) => key === name)?.[1];
    return typeof value === "object" && value.name !== "" ? value : undefined;
  }
}

type Query = Readonly<Record<string, string | undefined>>;

export function addressOf(path: string, query: Query): string {
  const present = Object.entries(query).filter((pair): pair is [string, string] => !!pair[1]);
  return present.length > 0 ? `${path}?${new URLSearchParams(present).toString()}` : path;
}

/** Returns `wanted` only if it is a path on this site, so that a form cannot redirect elsewhere. */
export function localPath(wanted: string | undefined, otherwise = "/"): string {
  return wanted !== undefined && /^\/(?!\/)[!-[\]-~]*$/.test(wanted) ? wanted : otherwise;
}
