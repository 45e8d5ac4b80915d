// Documents as LibreOffice saves them. It takes seconds to start, so one run saves them all.
import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";

const PIXEL =
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==";
const NAMESPACES = [
  ...["office", "text", "table", "style"].map((name) => [name, name]),
  ["draw", "drawing"],
  ["fo", "xsl-fo-compatible"],
  ["svg", "svg-compatible"],
]
  .map(([prefix, name]) => `xmlns:${prefix}="urn:oasis:names:tc:opendocument:xmlns:${name}:1.0"`)
  .join(" ");

const flat = (kind: string, body: string) => `<?xml version="1.0" encoding="UTF-8"?>
<office:document ${NAMESPACES} xmlns:dc="http://purl.org/dc/elements/1.1/"
 xmlns:officeooo="http://openoffice.org/2009/office" office:version="1.2"
 office:mimetype="application/vnd.oasis.opendocument.${kind}"><office:automatic-styles>
<style:style style:name="B" style:family="text"><style:text-properties fo:font-weight="bold"/></style:style>
</office:automatic-styles><office:body><office:${kind}>${body}</office:${kind}></office:body></office:document>`;

const BOX = 'svg:x="2cm" svg:y="2cm" svg:width="12cm" svg:height="3cm"';
const PICTURE = `<draw:frame ${BOX}><draw:image><office:binary-data>${PIXEL}</office:binary-data></draw:image></draw:frame>`;
const SHAPE = `<draw:custom-shape ${BOX}><draw:enhanced-geometry draw:type="smiley"/></draw:custom-shape>`;

/** The formatting changes in the middle of the value. */
const inRuns = (value: string) =>
  `Use ${value.slice(0, 7)}<text:span text:style-name="B">${value.slice(7)}</text:span> today.`;
const cell = (text: string) =>
  `<table:table-cell office:value-type="string"><text:p>${text}</text:p></table:table-cell>`;

export const letter = (value: string) =>
  flat(
    "text",
    `<text:h>Café</text:h><text:p>${inRuns(value)}<office:annotation><text:p>Fine</text:p></office:annotation></text:p>
<table:table><table:table-column/><table:table-row>${cell("Tea")}</table:table-row></table:table>
<text:p>${PICTURE}${SHAPE}</text:p>`,
  );

/** It has a pivot table, whose cache repeats the value. */
export const workbook = (value: string) =>
  flat(
    "spreadsheet",
    `<table:table table:name="S"><table:table-row>${cell("Item")}${cell("Sum")}</table:table-row>
<table:table-row>${cell(value)}<table:table-cell office:value-type="float" office:value="7"/></table:table-row></table:table>
<table:data-pilot-tables><table:data-pilot-table table:name="P" table:target-range-address="S.E1:S.F3">
<table:source-cell-range table:cell-range-address="S.A1:S.B2"/>
<table:data-pilot-field table:source-field-name="Item" table:orientation="row"/>
<table:data-pilot-field table:source-field-name="Sum" table:orientation="data" table:function="sum"/>
</table:data-pilot-table></table:data-pilot-tables>`,
  );

/** The value is only in a comment. */
export const slides = (value: string) =>
  flat(
    "presentation",
    `<draw:page draw:name="One">${PICTURE}${SHAPE}<officeooo:annotation svg:x="1cm" svg:y="1cm"><dc:creator>Ann</dc:creator>
<dc:date>2026-01-02T03:04:05</dc:date><text:p>Use ${value}</text:p></officeooo:annotation></draw:page>`,
  );

const FILTERS: Record<string, Record<string, string>> = {
  fodt: {
    docx: "MS Word 2007 XML",
    odt: "writer8",
    rtf: "Rich Text Format",
    doc: "MS Word 97",
    xml: "MS Word 2003 XML",
    pdf: "writer_pdf_Export",
    "hybrid.pdf": "writer_pdf_Export",
  },
  fods: { xlsx: "Calc MS Excel 2007 XML", ods: "calc8" },
  fodp: { pptx: "Impress MS PowerPoint 2007 XML", odp: "impress8" },
};

/** `--convert-to` saves one format in a run. A macro in a new profile can save any number. */
function macro(folder: string, names: string[]) {
  const url = (name: string) => pathToFileURL(join(folder, name)).href;
  const steps = names.flatMap((name) => {
    const [stem, kind] = name.split(".");
    return [
      `doc = StarDesktop.loadComponentFromURL("${url(name)}", "_blank", 0, Array(Prop("Hidden", True)))`,
      ...Object.entries(FILTERS[kind!]!).map(
        ([extension, filter]) =>
          `doc.storeToURL("${url(`saved/${stem}.${extension}`)}", Array(Prop("FilterName", "${filter}"), Prop("FilterData", Array(Prop("IsAddStream", ${extension === "hybrid.pdf"})))))`,
      ),
      "doc.close(True)",
    ];
  });
  return `<?xml version="1.0" encoding="UTF-8"?>
<script:module xmlns:script="http://openoffice.org/2000/script" script:name="Module1" script:language="StarBasic">
Function Prop(key, value)
Dim made As New com.sun.star.beans.PropertyValue
made.Name = key
made.Value = value
Prop = made
End Function
Sub Main
On Error Resume Next
${steps.join("\n")}
End Sub
</script:module>`;
}

const LIBRARY = 'xmlns:library="http://openoffice.org/2000/library"';

/** Saves each flat document in every format of its kind, and gives the files by name. */
export async function savedByLibreOffice(sources: Record<string, string>) {
  const folder = mkdtempSync(join(tmpdir(), "sealpost-"));
  const basic = join(folder, "profile/user/basic");
  try {
    mkdirSync(join(basic, "Standard"), { recursive: true });
    for (const [name, source] of Object.entries(sources)) writeFileSync(join(folder, name), source);
    const files = {
      "script.xlc": `<library:libraries ${LIBRARY}><library:library library:name="Standard" library:link="false"/></library:libraries>`,
      "Standard/script.xlb": `<library:library ${LIBRARY} library:name="Standard"><library:element library:name="Module1"/></library:library>`,
      "Standard/Module1.xba": macro(folder, Object.keys(sources)),
      // Without this, the first start copies an empty library over ours.
      "../registrymodifications.xcu":
        '<oor:items xmlns:oor="http://openoffice.org/2001/registry"><item oor:path="/org.openoffice.Setup/Office"><prop oor:name="ooSetupInstCompleted"><value>true</value></prop></item></oor:items>',
    };
    for (const [name, content] of Object.entries(files)) writeFileSync(join(basic, name), content);
    const profile = `-env:UserInstallation=${pathToFileURL(join(folder, "profile")).href}`;
    const run = [profile, "--headless", "--norestore", "macro:///Standard.Module1.Main"];
    await promisify(execFile)("soffice", run, { timeout: 120_000 });
    const saved = join(folder, "saved");
    return new Map(readdirSync(saved).map((name) => [name, readFileSync(join(saved, name))]));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
