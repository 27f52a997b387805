// `millrace migrate`, `millrace doctor` and `millrace sweep`.
import type { Command } from "commander";
import type { Diagnosis } from "../../admin/doctor/diagnose.ts";
import { counted, inBytes } from "../../core/support/words.ts";
import type { SweepReport } from "../../engine/sweep/sweep.ts";
import { EXIT } from "../failure.ts";
import type { Session } from "../session.ts";
import { findingLines } from "../terminal/findings.ts";
import { section } from "../terminal/format.ts";
import { table } from "../terminal/table.ts";
import { type Line, toned } from "../terminal/terminal.ts";

// A queue that is in use may never run out of work to sweep.
const MOST_SWEEPS = 100;
const SIZES_SHOWN = 8;

export function addMaintenance(program: Command, session: Session): void {
  program
    .command("migrate")
    .description("create the tables, or bring them up to date")
    .action(async () => {
      const api = await session.api({ creates: true });
      const reply = await api.send<Migrated>("POST", "/migrate");
      const { version } = reply;
      const what = describeMigration(reply);
      session.terminal.show(reply, [`${api.location} ${what} version ${version}.`]);
    });
  program
    .command("doctor")
    .summary("check the schema, sweeps, leases, queues and sizes, and say what to do")
    .description(
      "Check the schema, sweeps, leases, queues and sizes, and say what to do. It changes nothing, and exits with 1 for a problem.",
    )
    .option("--strict", "exit with 1 for a warning too")
    .action(({ strict }) => doctor(session, strict));
  program
    .command("sweep")
    .summary("recover expired leases, delete old jobs and fire schedules")
    .description(
      "Recover expired leases, delete old jobs and fire schedules. On a database, give --module if your jobs have an archive hook.",
    )
    .action(() => sweep(session));
}

async function sweep(session: Session): Promise<void> {
  const api = await session.api({ usesModule: true });
  const total: SweepReport = { recovered: 0, deleted: 0, more: true };
  const summary = (): string =>
    `Recovered ${counted(total.recovered, "job")} from expired leases, and deleted ${counted(total.deleted, "old job")}.` +
    (total.forwarded === undefined
      ? ""
      : ` Forwarded ${counted(total.forwarded, "job")} from the fallback.`);
  for (let sweeps = 0; total.more && sweeps < MOST_SWEEPS; sweeps++) {
    const { recovered, deleted, forwarded, more } = await api.send<SweepReport>("POST", "/sweep");
    total.recovered += recovered;
    total.deleted += deleted;
    if (forwarded !== undefined) total.forwarded = (total.forwarded ?? 0) + forwarded;
    total.more = more;
    session.terminal.progress(summary());
  }
  session.terminal.show(total, [
    `${summary()}${total.more ? " There is more, so run it again." : ""}`,
  ]);
}

async function doctor(session: Session, isStrict = false): Promise<void> {
  const api = await session.api();
  const diagnosis = await api.get<Diagnosis>("/doctor");
  const { healthy, findings, sizes } = diagnosis;
  const [problems = 0, warnings = 0] = ["problem", "warning"].map(
    (level) => findings.filter((each) => each.level === level).length,
  );
  session.terminal.show(diagnosis, [
    toned("dim", api.location),
    "",
    ...findings.flatMap(findingLines),
    ...section("Sizes", sizeLines(sizes)),
    "",
    problems + warnings === 0
      ? toned("good", "All is well.")
      : `${counted(problems, "problem")} and ${counted(warnings, "warning")}.`,
  ]);
  if (problems + warnings > 0) session.remindOfTarget();
  if (!healthy || (isStrict && warnings > 0)) session.exitCode = EXIT.failed;
}

function sizeLines(sizes: Diagnosis["sizes"]): Line[] {
  const known = sizes
    .filter(({ bytes }) => bytes !== null)
    .sort((a, b) => Number(b.bytes) - Number(a.bytes));
  const rows = known
    .slice(0, SIZES_SHOWN)
    .map(({ name, kind, bytes, deadRows }) => [name, kind, inBytes(Number(bytes)), deadRows || ""]);
  const hidden = sizes.length - rows.length;
  return [
    ...(rows.length > 0 ? table(["NAME", "KIND", "SIZE", "DEAD ROWS"], rows) : []),
    ...(hidden > 0 ? [toned("dim", `--json lists ${hidden} more.`)] : []),
  ];
}

interface Migrated {
  from: number;
  version: number;
  wasRevised?: boolean;
}

function describeMigration({ from, version, wasRevised }: Migrated): string {
  if (wasRevised) return "now has the latest revision of";
  if (from === version) return "is up to date, at";
  return from === 0 ? "now has Millrace's tables, at" : `went from version ${from} to`;
}
