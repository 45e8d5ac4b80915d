// The text of an RTF document. Its writers change the formatting, and wrap their lines, anywhere:
// even within a number.
import iconv from "iconv-lite";
import { matchFrom } from "../match.js";
import { BETWEEN_VALUES, type Piece } from "./piece.js";

/** A control word with its number; bytes in hex; a control symbol; a brace; text. */
const TOKEN = /\\([a-z]{1,32})(-?\d{1,10})? ?|\\'([\da-f]{2})|\\([^])|([{}])|([^\\{}]+)/iy;

/** Groups that hold pictures, fonts, and the tables that lay out the page. */
const LAYOUT =
  /^(?:pict|fonttbl|colortbl|stylesheet|listtable|listoverridetable|rsidtbl|xmlnstbl|latentstyles|themedata|colorschememapping|datastore|datafield|generator|sn|svb)$/;
/** Groups whose text is not part of the sentence that they stand in, beside those that `\*` marks. */
const ASIDE =
  /^(?:footnote|header[lrf]?|footer[lrf]?|title|subject|author|operator|keywords|doccomm|sv|shptxt|xe|tc|pntext|listtext)$/;
/** A shape's property that is a measure, a list of points, or a picture in hex. */
const SHAPE_GEOMETRY = /^(?:-?\d{1,10}$|\d+;\d+;|[\da-f]{64})/;

const SHOWN: Readonly<Record<string, string>> = {
  par: "\n",
  line: "\n",
  sect: "\n",
  page: "\n",
  row: "\n",
  cell: "\n",
  nestcell: "\n",
  tab: "\t",
  emspace: " ",
  enspace: " ",
  qmspace: " ",
  emdash: "-",
  endash: "-",
  lquote: "'",
  rquote: "'",
  "~": " ",
  _: "-",
  "\n": "\n",
  "\r": "\n",
  "\\": "\\",
  "{": "{",
  "}": "}",
};

interface Group {
  /** Where the group's text is collected. Undefined for a layout group, whose text is dropped. */
  text: string[] | undefined;
  /** The control word that set its text apart from that of the group around it. */
  aside?: string;
  /** How many characters follow a `\u`, for readers that know no Unicode. */
  fallback: number;
}

export function* rtfPieces(bytes: Buffer): Generator<Piece> {
  const reader = new RtfReader();
  yield { kind: "text", text: reader.read(bytes.toString("latin1")) };
  if (reader.hasObject) yield { kind: "unread", reason: "format" };
}

class RtfReader {
  /** Whether it embeds another program's data, such as a workbook. */
  hasObject = false;
  readonly #body: string[] = [];
  readonly #asides: string[] = [];
  readonly #outer: Group[] = [];
  #group: Group = { text: this.#body, fallback: 1 };
  #codePage = "cp1252";
  /** Bytes that wait to be decoded together, since one character may take two. */
  #bytes = "";
  #toSkip = 0;
  #starred = false;

  read(source: string): string {
    for (let at = 0, token; (token = matchFrom(TOKEN, source, at));) {
      const [whole, word, number, hex, symbol, brace, text] = token;
      at += whole.length;
      if (hex) this.#addBytes(String.fromCharCode(Number.parseInt(hex, 16)));
      else if (text) this.#addBytes(text.replace(/[\r\n\0]/g, ""));
      else this.#decode();
      if (brace === "{") this.#open();
      else if (brace) this.#close();
      else if (symbol === "*") this.#starred = true;
      else if (word ?? symbol) this.#control(word ?? symbol ?? "", Number(number ?? 0));
      if (word === "bin") at += Math.max(Number(number ?? 0), 0);
    }
    this.#decode();
    while (this.#outer.length > 0) this.#close();
    return [this.#body.join(""), ...this.#asides].join(BETWEEN_VALUES);
  }

  #open(): void {
    this.#outer.push(this.#group);
    this.#group = { text: this.#group.text, fallback: this.#group.fallback };
  }

  #close(): void {
    const { aside, text } = this.#group;
    const value = aside && text?.join("");
    if (value && !(aside === "sv" && SHAPE_GEOMETRY.test(value))) this.#asides.push(value);
    this.#group = this.#outer.pop() ?? this.#group;
    this.#toSkip = 0;
  }

  #control(word: string, number: number): void {
    const group = this.#group;
    const starred = this.#starred;
    this.#starred = false;
    if (!group.text) return;
    if (word === "objdata" || word === "bin") this.hasObject = true;
    if (word === "objdata" || LAYOUT.test(word)) {
      if (!group.aside) group.text = undefined;
    } else if ((starred || ASIDE.test(word)) && !group.aside && this.#outer.length > 1) {
      group.text = [];
      group.aside = word;
    } else if (word === "u") {
      group.text.push(String.fromCharCode(number));
      this.#toSkip = group.fallback;
    } else if (word === "uc") {
      group.fallback = Math.max(number, 0);
    } else if (word === "ansicpg" && iconv.encodingExists(`cp${number}`)) {
      this.#codePage = `cp${number}`;
    } else if (Object.hasOwn(SHOWN, word)) {
      group.text.push(SHOWN[word] ?? "");
    }
  }

  #addBytes(bytes: string): void {
    if (this.#group.text) this.#bytes += bytes.slice(this.#toSkip);
    this.#toSkip = Math.max(this.#toSkip - bytes.length, 0);
  }

  #decode(): void {
    const bytes = this.#bytes;
    if (bytes === "") return;
    this.#bytes = "";
    this.#group.text?.push(
      /[\x80-\xff]/.test(bytes)
        ? iconv.decode(Buffer.from(bytes, "latin1"), this.#codePage)
        : bytes,
    );
  }
}
