import { existsSync } from "node:fs";
import { Option } from "commander";
import type { Settings } from "../config/schema.js";
import { invocation } from "./output.js";

export interface ConfigOptions {
  readonly config?: string;
}

const DEFAULT_SETTINGS_FILE = "config/sealpost.yaml";

export function configOption(): Option {
  const help = `the settings file (default: ${DEFAULT_SETTINGS_FILE})`;
  return new Option("-c, --config <file>", help).env("SEALPOST_CONFIG");
}

export function settingsFile({ config }: ConfigOptions): string {
  return config ?? DEFAULT_SETTINGS_FILE;
}

/** Formats a command for the user to run next, with the same --config as this one. */
export function commandLine(words: string, { config }: ConfigOptions): string {
  return `${invocation()} ${words}${config === undefined ? "" : ` --config ${config}`}`;
}

/** The named sections of the settings, or all of them where none is named. */
export async function settingsFrom<Name extends keyof Settings = keyof Settings>(
  options: ConfigOptions,
  ...sections: Name[]
): Promise<Pick<Settings, Name>> {
  const { loadSections, loadSettings } = await import("../config/load.js");
  const file = settingsFile(options);
  return sections.length > 0 ? loadSections(file, sections) : loadSettings(file);
}

/** Loads settings for a command that can do without. Undefined if no file is named or found. */
export async function optionalSettingsFrom<Name extends keyof Settings = keyof Settings>(
  options: ConfigOptions,
  ...sections: Name[]
): Promise<Pick<Settings, Name> | undefined> {
  if (options.config === undefined && !existsSync(DEFAULT_SETTINGS_FILE)) return undefined;
  return settingsFrom(options, ...sections);
}
