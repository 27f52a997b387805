// Formats the findings of `millrace doctor` and `millrace status`.
import type { Finding } from "../../admin/doctor/finding.ts";
import { paragraph } from "./table.ts";
import { type Line, toned } from "./terminal.ts";

const TONES = { ok: "good", warning: "warn", problem: "bad" } as const;
const INDENT = " ".repeat("warning  ".length);

export function findingLines({ level, message, advice }: Finding): Line[] {
  const [first = "", ...rest] = paragraph(message, INDENT);
  return [
    [toned(TONES[level], level), first.slice(level.length)],
    ...rest,
    ...paragraph(advice ?? "", INDENT).map((line) => toned("dim", line)),
  ];
}
