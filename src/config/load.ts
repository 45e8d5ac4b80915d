import { dirname, resolve } from "node:path";
import { z } from "zod";
import { causeOf, errorCode, Problem } from "../base/problem.js";
import { checkDocument } from "./check-document.js";
import { readDocument } from "./document.js";
import {
  dataFolder,
  sectionsFor,
  settingsSchemaFor,
  type Sections,
  type Settings,
} from "./schema.js";
import { readTextFile } from "./text-file.js";
import { section } from "./values.js";

/** Checks settings that a program gives. Their paths are relative to `folder`. */
export function parseSettings(values: unknown, folder = "."): Settings {
  const document = { values, lineOf: () => undefined };
  return checkDocument(
    settingsSchemaFor(values),
    document,
    { folder, env: process.env },
    "Settings",
  );
}

export function loadSettings(file: string): Settings {
  return loadWith(settingsSchemaFor, file);
}

/**
 * Reads only some sections of a settings file, so that a command works in a shell that lacks the
 * secrets of the others.
 */
export function loadSections<Name extends keyof Settings>(
  file: string,
  names: readonly Name[],
): Pick<Settings, Name> {
  const wanted = new Set<string>(names);
  if (wanted.has("data")) wanted.add("queue");
  return loadWith((values) => partialSchema(values, wanted), file);
}

function partialSchema(values: unknown, wanted: ReadonlySet<string>): z.ZodType<Settings> {
  const shape = Object.entries<z.ZodType>(sectionsFor(values).shape).map(
    ([name, schema]): [string, z.ZodType] => [
      name,
      wanted.has(name) ? schema : z.unknown().optional(),
    ],
  );
  return section(Object.fromEntries(shape)).transform((parsed) => {
    const sections = parsed as Sections;
    return (
      wanted.has("data") ? { ...sections, data: dataFolder(sections) } : sections
    ) as Settings;
  });
}

function loadWith<T>(schemaFor: (values: unknown) => z.ZodType<T>, file: string): T {
  const origin = { folder: dirname(resolve(file)), env: process.env };
  const document = readDocument(readSettingsText(file), file);
  return checkDocument(schemaFor(document.values), document, origin, file);
}

function readSettingsText(file: string): string {
  try {
    return readTextFile(file);
  } catch (error) {
    const absent = errorCode(error) === "ENOENT";
    const advice = absent ? " `sealpost init` writes one, and --config FILE names another." : "";
    throw new Problem(`Cannot read the settings file ${file}: ${causeOf(error)}.${advice}`);
  }
}
