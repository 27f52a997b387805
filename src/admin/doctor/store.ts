// The doctor's findings about the store: its schema, its sweeps and its size.
import { DAY, MINUTE } from "../../core/support/duration.ts";
import { counted, inBytes, roughly } from "../../core/support/words.ts";
import type { Inspection, StoredSize } from "../../store/inspect.ts";
import { SWEEP_LAG } from "../../store/metrics.ts";
import type { Finding } from "./finding.ts";

const GB = 1e9;
const CLOUDFLARE_CAP = 10 * GB;
// Below these, bloat costs too little to act on.
const FEWEST_DEAD_ROWS = 100_000;
const SMALLEST_BLOATED_INDEX = GB / 10;

export function checkSchema({ version, expected, lacksRevision }: Inspection["schema"]): Finding {
  const check = "schema";
  if (lacksRevision) {
    const message = `The schema is version ${version}, but lacks the revision that this release needs.`;
    const advice = 'Run "millrace migrate". Earlier releases go on working afterwards.';
    return { check, level: "problem", message, advice };
  }
  if (version === expected)
    return {
      check,
      level: "ok",
      message: `The schema is version ${version}, as this release expects.`,
    };
  if (version > expected) {
    const message = `The schema is version ${version}, and this release knows only up to ${expected}.`;
    return { check, level: "problem", message, advice: "Upgrade the millrace package." };
  }
  const message =
    version === 0
      ? "The database has no Millrace tables."
      : `The schema is version ${version}, and this release needs ${expected}.`;
  return {
    check,
    level: "problem",
    message,
    advice: 'If this is the right database, run "millrace migrate".',
  };
}

/** `times` has one for each queue. Where the store sleeps when idle, Workers sweep it only twice an hour. */
export function checkSweep(times: (Date | null)[], now: Date, sleepsWhenIdle: boolean): Finding {
  const check = "sweep";
  if (times.length === 0)
    return { check, level: "ok", message: "There are no queues to sweep yet." };
  const advice =
    'Sweeps recover lost jobs and delete old ones. Run "millrace sweep" now, and keep "millrace work", "millrace serve" or the Worker\'s cron trigger running.';
  const known = times.filter((time) => time !== null).map(Number);
  if (known.length === 0)
    return { check, level: "warning", message: "No sweep has been recorded.", advice };
  const age = Math.max(0, Number(now) - Math.max(...known));
  const message = `The last recorded sweep was ${roughly(age)} ago.`;
  const longestUsual = (sleepsWhenIdle ? 35 : 5) * MINUTE + SWEEP_LAG;
  return age <= longestUsual
    ? { check, level: "ok", message }
    : { check, level: age > DAY ? "problem" : "warning", message, advice };
}

export function checkSizes(
  sizes: StoredSize[],
  store: { jobs: number; usesShards: boolean },
): Finding[] {
  const isPostgres = sizes.some(({ deadRows }) => deadRows !== undefined);
  const largestTable = Math.max(
    0,
    ...sizes.map(({ kind, bytes }) => (kind === "table" ? (bytes ?? 0) : 0)),
  );
  const check = "sizes";
  return sizes.flatMap(({ name, kind, bytes: known, deadRows = 0 }): Finding | never[] => {
    const bytes = known ?? 0;
    if (kind === "database" && !isPostgres && bytes > 0.7 * CLOUDFLARE_CAP) {
      return {
        check,
        level: store.usesShards && bytes > 0.9 * CLOUDFLARE_CAP ? "problem" : "warning",
        message: store.usesShards
          ? `Shard ${name} takes ${inBytes(bytes)} of a Durable Object's 10 GB.`
          : `The database takes ${inBytes(bytes)}. On D1, it can hold only 10 GB.`,
        advice: `Shorten keepFor, or run "millrace dead purge".${store.usesShards ? " Or give the queue more shards." : ""}`,
      };
    }
    if (deadRows > Math.max(FEWEST_DEAD_ROWS, store.jobs)) {
      return {
        check,
        level: "warning",
        message: `Table ${name} has ${counted(deadRows, "dead row")}, which slow claims down.`,
        advice:
          "End any long transaction in pg_stat_activity, since it holds the vacuum back. Then VACUUM the table.",
      };
    }
    if (kind !== "index" || bytes < Math.max(SMALLEST_BLOATED_INDEX, 2 * largestTable)) return [];
    return {
      check,
      level: "warning",
      message: `Index ${name} takes ${inBytes(bytes)}, over twice as much as any table.`,
      advice: `Rebuild it with ${isPostgres ? "REINDEX INDEX CONCURRENTLY" : "REINDEX"}.`,
    };
  });
}
