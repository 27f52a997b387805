// Reads reports of the library with API Extractor's own TypeScript, which has a JavaScript API.
import { createRequire } from "node:module";
import { join } from "node:path";
import { current } from "../releases.ts";

const extractor = createRequire(import.meta.url).resolve("@microsoft/api-extractor");
export const ts = createRequire(extractor)("typescript");

const OPTIONS = {
  strict: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  lib: ["lib.es2023.d.ts"],
  types: ["@cloudflare/workers-types", "node"],
  // It is not read, but `types` are looked up from its folder.
  configFilePath: join(current, "tsconfig.json"),
};
// A report leaves out the word `declare`.
const NEEDS_DECLARE = 1046;

// Reused, since most of the time would go on finding and reading other packages' types.
const parsedLibraries = new Map();
let previous: unknown;

/** One program holds them all, so that a type from another package is the same object in each. */
export function compileReports(reports: string[]) {
  const sources = new Map(
    reports.map((report, index) => [
      join(current, `report-${index}.d.ts`).replaceAll("\\", "/"),
      /^```ts$(.*)^```$/ms.exec(report)[1],
    ]),
  );
  const host = ts.createCompilerHost(OPTIONS);
  const { getSourceFile } = host;
  host.getSourceFile = (name, options) => {
    if (sources.has(name)) return ts.createSourceFile(name, sources.get(name), options, true);
    if (!parsedLibraries.has(name)) parsedLibraries.set(name, getSourceFile(name, options));
    return parsedLibraries.get(name);
  };
  const program = ts.createProgram([...sources.keys()], OPTIONS, host, previous);
  previous = program;
  const files = [...sources.keys()].map((name) => program.getSourceFile(name));
  // A name that does not resolve would be `any` on both sides, and hide a change.
  const errors = files
    .flatMap((file) => [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file),
    ])
    .filter(({ code }) => code !== NEEDS_DECLARE);
  if (errors.length > 0) throw new Error(ts.formatDiagnostics(errors, host));
  return { checker: program.getTypeChecker(), files };
}
