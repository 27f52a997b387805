import type { Command } from "commander";
import { checkQueues, joinFacts } from "../../admin/doctor/queues.ts";
import { type QueueFacts, SYMPTOMS_WINDOW } from "../../admin/doctor/symptoms.ts";
import type { Activity } from "../../admin/metrics/activity.ts";
import type { QueueStats } from "../../admin/read.ts";
import { checkQueueName } from "../../core/job/names.ts";
import { roughly } from "../../core/support/words.ts";
import { nonEmpty } from "../arguments.ts";
import type { Session } from "../session.ts";
import { findingLines } from "../terminal/findings.ts";
import { type TableCell, table } from "../terminal/table.ts";
import { toned } from "../terminal/terminal.ts";

const COUNTS = ["ready", "running", "scheduled", "waiting", "dead", "succeeded"] as const;
const HEADINGS = ["QUEUE", ...COUNTS.map((state) => state.toUpperCase()), "OLDEST", "WORKERS"];

export function addStatus(program: Command, session: Session): void {
  program
    .command("status")
    .summary("show each queue's jobs, and what is stuck")
    .description(
      "Show each queue's jobs by state, and what is stuck. OLDEST is how long a ready job has waited. " +
        "WORKERS counts those that took a job in the last minute, and so not idle ones.",
    )
    .argument("[queue]", "only this queue")
    .option("-q, --queue <name>", "the same as naming it", nonEmpty)
    .action((named: string | undefined, { queue = named }) => status(session, queue));
}

async function status(session: Session, queue: string | undefined): Promise<void> {
  if (queue !== undefined) checkQueueName(queue);
  const api = await session.api();
  const stats =
    queue === undefined
      ? (await api.get<{ queues: QueueStats[] }>("/queues")).queues
      : [await api.get<QueueStats>(`/queues/${queue}`)];
  const activity = await api.get<Activity>("/activity", { queue, window: SYMPTOMS_WINDOW });
  const now = new Date(activity.now);
  const queues = joinFacts(stats, activity).map(withDates);
  const findings = checkQueues(queues, activity);
  const body =
    queues.length === 0
      ? ['There are no queues yet. Add a job with "millrace enqueue".']
      : [
          ...table(
            HEADINGS,
            queues.map((each) => toRow(each, Number(now))),
          ),
          "",
          ...(findings.length > 0
            ? findings.flatMap(findingLines)
            : [toned("good", "Nothing is stuck.")]),
        ];
  const value = { now, queues: queues.map(({ points: _, ...rest }) => rest), findings };
  session.terminal.show(value, [toned("dim", api.location), "", ...body]);
  if (findings.some(({ advice }) => advice)) session.remindOfTarget();
}

function withDates(facts: object): QueueFacts {
  const entries = Object.entries(facts).map(([name, value]) => [
    name,
    name.endsWith("At") && value ? new Date(value) : value,
  ]);
  return Object.fromEntries(entries);
}

function toRow(facts: QueueFacts, now: number): TableCell[] {
  const { queue, paused, oldestReadyAt, consumers } = facts;
  return [
    paused ? toned("warn", `${queue} (paused)`) : queue,
    ...COUNTS.map((state) => facts[state]),
    oldestReadyAt ? roughly(Math.max(0, now - Number(oldestReadyAt))) : toned("dim", "-"),
    consumers.length,
  ];
}
