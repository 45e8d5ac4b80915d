import { settingsDirectory } from "../../src/directory/from-settings.js";

/** A snapshot of some parsed settings, for a test that looks up users or tokens and no domain. */
export function keylessSnapshot(settings: any) {
  return { settings, directory: settingsDirectory(settings, undefined as never) };
}
