import { ExportCheck } from "../../admin/transfer/check.ts";
import { emptyReport, type ImportCounts, type ImportReport } from "../../admin/transfer/report.ts";
import { messageOf } from "../../core/errors.ts";
import { counted } from "../../core/support/words.ts";
import { CliError, EXIT } from "../failure.ts";
import { parseJson } from "../files/json.ts";
import { linesOf } from "../files/lines.ts";
import { Spool } from "../files/spool.ts";
import { decode, openSource } from "../files/text.ts";
import type { Session } from "../session.ts";
import { progressBar } from "../terminal/format.ts";
import type { Terminal } from "../terminal/terminal.ts";
import { describeCounts } from "./export.ts";

const REQUEST = { items: 2000, bytes: 2_000_000 };
const CONFLICTS_SHOWN = 20;

export async function importAll(session: Session, path: string): Promise<void> {
  const { terminal } = session;
  await session.settings();
  const spool = new Spool<unknown>();
  try {
    await readInto(spool, path, terminal);
    const api = await session.api({ creates: true });
    const report = emptyReport();
    for await (const { start, items } of spool.batches(REQUEST)) {
      terminal.progress(progressBar("Importing", start, spool.count));
      const reply = await api
        .send<ImportReport>("POST", "/import", { body: { records: items } })
        .catch((error: CliError) => {
          if (start === 0) throw error;
          throw new CliError(
            error.code,
            `${error.message} The import stopped after ${start} of ${spool.count} records. It is safe to run again.`,
          );
        });
      add(report, reply);
    }
    show(terminal, report, api.location);
    if (report.conflicts.length > 0) session.exitCode = EXIT.failed;
  } finally {
    await spool.close();
  }
}

/** An export that was cut short must not be half imported, so all of it is checked first. */
async function readInto(spool: Spool<unknown>, path: string, terminal: Terminal): Promise<void> {
  const source = openSource(path);
  const check = new ExportCheck();
  try {
    for await (const span of linesOf(decode(source, {}), source.name)) {
      const record = parseJson(span, source.name, " Give a whole file from millrace export.");
      check.add(record, `${source.name}, line ${span.line}`);
      await spool.add(record);
      if (spool.count % 2000 === 0) terminal.progress(`Checking ${counted(spool.count, "record")}`);
    }
    check.finish();
  } catch (error) {
    const { code = "invalid_file" } = error as Partial<CliError>;
    throw new CliError(code, `${messageOf(error)} Nothing was imported.`);
  }
}

function add(total: ImportReport, more: ImportReport): void {
  for (const outcome of ["imported", "skipped"] as const) {
    for (const kind of Object.keys(total[outcome]) as (keyof ImportCounts)[])
      total[outcome][kind] += more[outcome][kind];
  }
  total.conflicts.push(...more.conflicts);
}

function show(terminal: Terminal, report: ImportReport, location: string): void {
  const { imported, skipped, conflicts } = report;
  terminal.show(report, [
    `Imported ${describeCounts(imported)} into ${location}.`,
    ...(skipped.jobs + skipped.schedules > 0 ? [`It already had ${describeCounts(skipped)}.`] : []),
  ]);
  if (conflicts.length === 0) return;
  if (!terminal.isJson)
    for (const { message } of conflicts.slice(0, CONFLICTS_SHOWN)) terminal.warn(message);
  terminal.error(
    "conflict",
    `${counted(conflicts.length, "job")} could not be imported. --json lists them all.`,
  );
}
