import { cpSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { root, startNode } from "../support/child.ts";
import { tempFolder } from "../support/temp.ts";

const EXTENSIONS = { ts: "ts", typescript: "ts", js: "js", javascript: "js", mjs: "js" };
const COMPILER_OPTIONS = {
  checkJs: true,
  moduleDetection: "force",
  noUnusedLocals: false,
  noUnusedParameters: false,
};

/** Checks each TypeScript and JavaScript block as a module of its own, in one run of tsc. */
export async function typeErrors(blocks) {
  const folder = tempFolder();
  const samples = blocks.filter(({ language }) => language in EXTENSIONS);
  for (const [n, { language, code }] of samples.entries()) {
    writeFileSync(join(folder, `${n}.${EXTENSIONS[language]}`), code);
  }
  cpSync(join(root, "test/docs/context"), folder, { recursive: true });
  symlinkSync(join(root, "node_modules"), join(folder, "node_modules"), "junction");
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  const config = { extends: join(root, "tsconfig.json"), compilerOptions: COMPILER_OPTIONS };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ ...config, include: ["*"] }));

  const bin = join(root, "node_modules/typescript/bin/tsc");
  const tsc = startNode([bin, "--pretty", "false"], { cwd: folder });
  await tsc.exited;
  const onPage = (_, n, line) => `${samples[n].page}:${samples[n].line + Number(line) - 1}`;
  return tsc.output
    .split(/\n(?! )/)
    .filter(Boolean)
    .map((error) => error.replace(/^(\d+)\.[jt]s\((\d+),\d+\)/, onPage));
}
