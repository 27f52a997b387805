import type { Command } from "commander";
import { examples } from "../arguments.ts";
import type { Session } from "../session.ts";

export function addInit(program: Command, session: Session): void {
  const command = program
    .command("init")
    .summary("write a Worker project with a sample job, the API and the dashboard")
    .description(
      "Write a Cloudflare Worker project with a sample job, the API and the dashboard. It overwrites nothing. " +
        "Here --store is a kind: durable-object (the default), d1, neon, postgres or turso.",
    )
    .argument("[folder]", "where to write it", ".")
    .option(
      "--package <source>",
      "where npm is to get Millrace: a tarball or a git URL (default: where this copy came from)",
    )
    .action(async (folder: string, options: { package?: string }) => {
      const { writeProject } = await import("../init/project.ts");
      writeProject(session.terminal, folder, session.flags().store, options.package);
    });
  examples(command, "millrace init my-queue", "millrace init my-queue --store neon");
}
