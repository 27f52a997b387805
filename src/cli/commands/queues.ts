// `millrace pause` and `millrace resume`.
import type { Command } from "commander";
import type { QueueStats } from "../../admin/read.ts";
import { checkQueueName } from "../../core/job/names.ts";
import { counted } from "../../core/support/words.ts";
import { repeated } from "../arguments.ts";
import { usageError } from "../failure.ts";
import type { Session } from "../session.ts";

const ABOUT = {
  pause: "stop starting a queue's jobs; running ones finish, and enqueueing goes on",
  resume: "start a paused queue's jobs again",
};

export function addQueueControl(program: Command, session: Session): void {
  for (const action of ["pause", "resume"] as const) {
    program
      .command(action)
      .description(ABOUT[action])
      .argument("[queue...]")
      .option("-q, --queue <name>", "the same as naming it", repeated)
      .option("--all", "every queue")
      .action((names: string[], { queue = [], all }) =>
        setPaused(session, action, [...names, ...queue], all),
      );
  }
}

async function setPaused(
  session: Session,
  action: keyof typeof ABOUT,
  named: string[],
  all = false,
): Promise<void> {
  if (named.length > 0 === all) throw usageError(`Name the queues to ${action}, or give --all.`);
  named.forEach(checkQueueName);
  const api = await session.api(action === "pause" && !all ? { creates: true } : {});
  const known = (await api.get<{ queues: QueueStats[] }>("/queues")).queues.map(
    ({ queue }) => queue,
  );
  if (all && known.length === 0) session.terminal.aside("There are no queues yet.");
  await session.each(all ? known : named, async (queue) => {
    const stats = await api.send<QueueStats>("POST", `/queues/${queue}/${action}`, {
      isUnsafe: true,
    });
    const counts = `${counted(stats.ready, "job")} ready and ${stats.running} running`;
    session.terminal.show(stats, [
      `${action === "pause" ? "Paused" : "Resumed"} ${queue}, with ${counts}.`,
    ]);
    if (known.includes(queue)) return;
    session.terminal.warn(
      `Queue ${queue} has never held a job.${known.length > 0 ? ` Those that have: ${known.join(", ")}.` : ""}`,
    );
  });
}
