// Reads Postfix's main.cf and master.cf, as postconf(5) and master(5) describe them. It runs no
// Postfix command, so the folder can be a copy from another machine.
import { statSync } from "node:fs";
import { join } from "node:path";
import { causeOf, Problem } from "../../base/problem.js";
import { readTextFile } from "../../config/text-file.js";

export interface Place {
  readonly file: string;
  /** Absent for a parameter that is left at its default. */
  readonly line?: number;
}

export interface Parameter extends Place {
  readonly name: string;
  /** With each `$name` replaced. */
  readonly value: string;
  /** The service in master.cf whose `-o` set it. */
  readonly service?: string;
}

export type Parameters = (name: string) => Parameter;

export interface Service extends Place {
  readonly name: string;
  /** The program that it runs, such as `smtpd`. */
  readonly command: string;
  readonly isChrooted: boolean;
  /** The parameters of main.cf, with this service's own laid over them. */
  readonly get: Parameters;
}

export interface PostfixSettings {
  readonly get: Parameters;
  readonly services: readonly Service[];
}

/** Postfix's defaults for the parameters that we read. Any other is empty. */
const DEFAULTS = new Map([
  ["compatibility_level", "0"],
  ["message_size_limit", "10240000"],
  ["milter_default_action", "tempfail"],
  ["milter_protocol", "6"],
  ["queue_directory", "/var/spool/postfix"],
  ["smtp_line_length_limit", "998"],
]);

const LARGEST_FILE = 2 ** 20;
/** The most `$name`s in one value, counting nested ones. This ends a value that names itself. */
const MOST_REFERENCES = 1000;

export function readPostfixSettings(folder: string): PostfixSettings {
  const file = join(folder, "main.cf");
  const main = new Map<string, Parameter>();
  for (const { text, line } of logicalLines(file)) {
    const assignment = parseAssignment(text);
    if (!assignment) throw new Problem(`${file}, line ${line}: expected a name, = and a value.`);
    main.set(assignment.name, { ...assignment, file, line });
  }
  const written: Parameters = (name) =>
    main.get(name) ?? { name, value: DEFAULTS.get(name) ?? "", file };
  return { get: expanding(written), services: readServices(join(folder, "master.cf"), written) };
}

function readServices(file: string, main: Parameters): Service[] {
  // Before compatibility level 1, a service ran in a chroot unless it said otherwise.
  const chrootByDefault = Number.parseFloat(expanding(main)("compatibility_level").value) < 1;
  return logicalLines(file).map(({ text, line }) => {
    const [name = "", , , , chroot, , , command, ...words] = splitList(text, /\s/);
    if (!command) throw new Problem(`${file}, line ${line}: a service needs eight fields.`);
    const own = new Map<string, Parameter>();
    for (const [index, word] of words.entries()) {
      if (!word.startsWith("-o")) continue;
      const option = parseAssignment(withoutBraces(word.slice(2) || (words[index + 1] ?? "")));
      if (option) own.set(option.name, { ...option, file, line, service: name });
    }
    const isChrooted = chroot === "-" ? chrootByDefault : chroot === "y";
    const get = expanding((key) => own.get(key) ?? main(key));
    return { name, command, isChrooted, get, file, line };
  });
}

/** A line that starts with white space continues the one before it, even across comments. */
function logicalLines(file: string): { text: string; line: number }[] {
  const lines: { text: string; line: number }[] = [];
  for (const [index, text] of readFile(file)
    .split(/\r\n?|\n/)
    .entries()) {
    if (/^\s*(#|$)/.test(text)) continue;
    const last = lines.at(-1);
    if (last && /^\s/.test(text)) last.text += ` ${text.trim()}`;
    else lines.push({ text: text.trim(), line: index + 1 });
  }
  return lines;
}

function readFile(file: string): string {
  try {
    if (statSync(file).size > LARGEST_FILE) throw new Error("it is over 1 MiB");
    return readTextFile(file);
  } catch (error) {
    throw new Problem(
      `Cannot read ${file}: ${causeOf(error)}. Name the folder that holds main.cf and master.cf, as a rule /etc/postfix.`,
    );
  }
}

export function parseAssignment(text: string): { name: string; value: string } | undefined {
  const [, name, value = ""] = /^([^\s=]+)\s*=(.*)$/s.exec(text) ?? [];
  return name === undefined ? undefined : { name, value: value.trim() };
}

/** Splits at commas and white space, except inside braces. */
export function splitList(text: string, separator = /[\s,]/): string[] {
  const items: string[] = [];
  let [item, depth] = ["", 0];
  for (const char of text) {
    if (char === "{") depth += 1;
    if (char === "}" && depth > 0) depth -= 1;
    if (depth === 0 && separator.test(char)) {
      items.push(item);
      item = "";
    } else item += char;
  }
  return [...items, item].filter(Boolean);
}

export function withoutBraces(text: string): string {
  return text.startsWith("{") && text.endsWith("}") ? text.slice(1, -1).trim() : text;
}

/** `$name`, `$(name)`, `${name}`, and the conditions `${name?text}` and `${name:text}`. */
const REFERENCE = /\$(?:(\w+)|\((\w+)\)|\{(\w+)(?:([?:])((?:[^{}]|\{[^{}]*\})*))?\})/g;

function expanding(written: Parameters): Parameters {
  return (name) => {
    const parameter = written(name);
    let references = 0;
    const expand = (text: string): string =>
      text.replace(REFERENCE, (_, ...groups: (string | undefined)[]) => {
        const [bare, round, curly, condition, choices = ""] = groups;
        if (++references > MOST_REFERENCES) {
          const place = `${parameter.file}, line ${parameter.line}`;
          throw new Problem(`${place}: ${name} never ends. Does a $name in it refer to itself?`);
        }
        const value = expand(written(bare ?? round ?? curly ?? "").value);
        if (condition === undefined) return value;
        const [, first = withoutBraces(choices), second = ""] =
          /^\{(.*)\}\s*:\s*\{(.*)\}$/.exec(choices) ?? [];
        return expand((condition === "?") === (value !== "") ? first : second);
      });
    return { ...parameter, value: expand(parameter.value) };
  };
}
