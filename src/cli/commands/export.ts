import { existsSync, fstatSync, realpathSync, rmSync, statSync } from "node:fs";
import { open, rename } from "node:fs/promises";
import process from "node:process";
import { counted } from "../../core/support/words.ts";
import type { ApiClient } from "../api.ts";
import { EXIT, fileError, usageError } from "../failure.ts";
import type { Session } from "../session.ts";
import { fileOf } from "../settings/known.ts";
import { safeJson } from "../terminal/safe-text.ts";
import type { Terminal } from "../terminal/terminal.ts";

type ExportCounts = Record<"jobs" | "entries" | "schedules", number>;

const COUNTED: Record<string, keyof ExportCounts> = {
  job: "jobs",
  entry: "entries",
  schedule: "schedules",
};

export function describeCounts({ jobs, entries, schedules }: ExportCounts): string {
  return `${counted(jobs, "job")}, ${counted(entries, "step record")} and ${counted(schedules, "schedule")}`;
}

export async function exportAll(session: Session, path: string): Promise<void> {
  const { terminal } = session;
  const api = await session.api();
  const counts: ExportCounts = { jobs: 0, entries: 0, schedules: 0 };
  const pages = readPages(api, counts, terminal);
  if (path !== "-") {
    await toFile(session, pages, path).catch((error: unknown) =>
      Promise.reject(fileError(error, `write ${path}`)),
    );
    return terminal.show({ file: path, ...counts }, [
      `Exported ${describeCounts(counts)} to ${path}.`,
    ]);
  }
  for await (const page of pages) {
    await terminal.write(page);
    if (!terminal.isClosed) continue;
    session.exitCode = EXIT.pipeClosed;
    return;
  }
  terminal.aside(`Exported ${describeCounts(counts)} from ${api.location}.`);
}

async function* readPages(
  api: ApiClient,
  counts: ExportCounts,
  terminal: Terminal,
): AsyncGenerator<string> {
  for (let cursor: string | null | undefined; cursor !== null; ) {
    const page: { records: { type: string }[]; cursor: string | null } = await api.get<typeof page>(
      "/export",
      { cursor },
    );
    for (const { type } of page.records) {
      const name = COUNTED[type];
      if (name) counts[name]++;
    }
    // Draw no progress when piped: `millrace import` draws its own on the same line.
    if (!isPiped()) terminal.progress(`Exporting ${describeCounts(counts)}`);
    yield page.records.map((record) => `${safeJson(record)}\n`).join("");
    cursor = page.cursor;
  }
}

function isPiped(): boolean {
  return fstatSync(process.stdout.fd).isFIFO();
}

/** Writes a temporary file and renames it, so that a failed export never replaces a good one. */
async function toFile(session: Session, pages: AsyncIterable<string>, path: string): Promise<void> {
  const target = existsSync(path) ? realpathSync(path) : path;
  if (existsSync(target)) {
    const database = fileOf((await session.settings()).store?.value ?? ":memory:");
    if (database && realpathSync(database) === target)
      throw usageError(`${path} is the database itself. Name another file.`);
    if (!statSync(target).isFile())
      throw usageError(`${path} is not a plain file. Name one, or leave it out for stdout.`);
    await session.confirm(`overwrite ${path}`);
  }
  const partial = `${target}.${process.pid}.partial`;
  const file = await open(partial, "wx", 0o600);
  const discard = (): void => rmSync(partial, { force: true });
  for (const signal of ["SIGINT", "SIGTERM"])
    process.once(signal, () => process.exit(EXIT.interrupted));
  process.once("exit", discard);
  try {
    for await (const page of pages) await file.appendFile(page);
    await file.sync();
  } finally {
    await file.close();
  }
  await rename(partial, target);
}
