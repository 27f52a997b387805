// Declares the commands that run jobs: `work`, `drain` and `serve`.

import type { Command } from "commander";
import type { Millrace } from "../../mill-types.ts";
import { isOutage } from "../../store/fallback.ts";
import { duration, examples, positive, repeated } from "../arguments.ts";
import { CliError, usageError } from "../failure.ts";
import type { Session } from "../session.ts";
import { SETTINGS } from "../settings/known.ts";
import type { Flags } from "../settings/layers.ts";
import { locationOf } from "../settings/secrets.ts";

export interface RunFlags {
  queue?: string[];
  grace?: number;
  verbose?: true;
  publicUrl?: string;
}

const STOPPING = "Ctrl-C or SIGTERM lets running jobs finish, and a second one hands them back.";

// The engine and the server are imported lazily, so other commands do not load them.
export function addRunCommands(program: Command, session: Session): void {
  const add = (name: string, summary: string, description: string): Command =>
    program
      .command(name)
      .summary(summary)
      .description(`${description} ${STOPPING}`)
      .argument(
        "[module]",
        "a JavaScript or TypeScript file that exports your jobs (default: the module setting)",
      )
      .option(
        "-q, --queue <name>",
        "only this queue; may be repeated (default: all that the module names)",
        repeated,
      )
      .option(
        "--grace <duration>",
        "how long running jobs get after a signal (default: 30s)",
        duration,
      )
      .option(SETTINGS.publicUrl.flag, SETTINGS.publicUrl.about)
      .option("-v, --verbose", "log debug entries too");

  const work = add(
    "work",
    "run a module's jobs until stopped",
    "Run a module's jobs as they come, and sweep every minute.",
  )
    .option(
      "--poll <duration>",
      "how often to look for new jobs (default: 500ms, or 5s while Postgres announces them)",
      duration,
    )
    .action(async (module: string | undefined, options: RunFlags & { poll?: number }) => {
      const mill = await open(session, { module }, options, "work");
      await (await import("./work.ts")).workUntilStopped(
        mill,
        locationOf(await session.settings()),
        options,
      );
    });
  examples(
    work,
    "millrace work ./jobs.ts",
    'millrace work ./jobs.ts --queue emails --store "$DATABASE_URL"',
  );

  const drain = add(
    "drain",
    "run the jobs that are ready, then exit",
    "Sweep, run a module's jobs until none is ready, and exit. It suits cron.",
  )
    .option("--budget <duration>", "start no job after this long", duration)
    .option("--max-jobs <number>", "the most jobs to start in each queue", positive)
    .action(async (module: string | undefined, options: RunFlags) => {
      const mill = await open(session, { module }, options, "drain");
      await (await import("./drain.ts")).drain(session, mill, options);
    });
  examples(drain, "millrace drain ./jobs.ts --budget 50s --json");

  const serve = add(
    "serve",
    "serve the API and the dashboard, and run a module's jobs",
    "Serve the REST API, Connect, SQS, /metrics and /dashboard, and sweep. Given a module, also run its jobs. With no token set, it makes one.",
  )
    .option(SETTINGS.port.flag, SETTINGS.port.about)
    .option(SETTINGS.host.flag, SETTINGS.host.about)
    .option("--cors <origin>", "an origin whose pages may call the API; may be repeated", repeated)
    .option(
      SETTINGS.celery.flag,
      SETTINGS.celery.about,
      (text, before) => `${before ?? ""} ${text}`,
    )
    .action(async (module: string | undefined, options: RunFlags & Flags) => {
      const { host, port, celery } = options;
      const mill = await open(session, { module, host, port, celery }, options);
      await (await import("./serve.ts")).serve(session, mill, options);
    });
  examples(
    serve,
    "millrace serve ./jobs.ts",
    "millrace serve ./jobs.ts --celery celery    # a broker for a Python app",
    'millrace serve --store "$DATABASE_URL" --port 8080    # only to look and operate',
  );
}

async function open(
  session: Session,
  flags: Flags,
  { verbose, publicUrl }: RunFlags,
  needsModule?: string,
): Promise<Millrace> {
  const settings = await session.settings({ ...flags, publicUrl });
  if (needsModule && !settings.module)
    throw usageError(
      `Name the module that exports your jobs, as in "millrace ${needsModule} ./jobs.ts".`,
    );
  const mill = await session.mill({
    creates: true,
    usesModule: true,
    log: verbose ? "verbose" : "usual",
  });
  const { explainStoreError } = await import("../database.ts");
  // Connect now, so that an unreachable database fails the command before it reports starting.
  await mill.migrate().catch((error: CliError) => {
    // With a fallback either may be down, and each migrates itself once it is back.
    if (settings.fallback && isOutage(error))
      return session.terminal.warn(`Starting with one database down. ${error.message}`);
    throw new CliError(error.code, explainStoreError(error, settings));
  });
  return mill;
}
