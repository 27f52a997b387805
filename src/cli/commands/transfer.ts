// Declares `millrace export` and `millrace import`.
import type { Command } from "commander";
import { examples, nonEmpty } from "../arguments.ts";
import { usageError } from "../failure.ts";
import type { Session } from "../session.ts";

export function addTransfer(program: Command, session: Session): void {
  const pipe = "millrace export --store jobs.db | millrace import --url https://queue.example.com";
  const exporting = program
    .command("export")
    .summary("write every job, step and schedule as JSON Lines")
    .description(
      "Write every job, step and schedule as JSON Lines. Nothing is removed, so stop the workers first if you are moving.",
    )
    .argument("[file]", "default: stdout", nonEmpty)
    .option("-o, --output <file>", "the same as naming it", nonEmpty)
    .action(async (file: string | undefined, { output }) => {
      if (file && output) throw usageError("Name the file once.");
      await (await import("./export.ts")).exportAll(session, file ?? output ?? "-");
    });
  examples(exporting, "millrace export backup.jsonl", pipe);
  const importing = program
    .command("import")
    .summary("add what an export holds to a store; safe to repeat")
    .description(
      "Check a whole export, then add what it holds. What the store already has is left as it is, so it is safe to repeat.",
    )
    .argument("[file]", "default: stdin", nonEmpty)
    .action(async (file = "-") => (await import("./import.ts")).importAll(session, file));
  examples(importing, 'millrace import backup.jsonl --store "$DATABASE_URL"', pipe);
}
