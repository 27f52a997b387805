import type { Command } from "commander";
import { newToken } from "../../core/job/id.ts";
import { jobPath } from "../api.ts";
import { examples, jsonArgument } from "../arguments.ts";
import type { Session } from "../session.ts";

export function addSignal(program: Command, session: Session): void {
  const command = program
    .command("signal")
    .description("send a workflow the value that it waits for")
    .argument("<id>", "the workflow's job")
    .argument("<name>", "the name in its ctx.waitFor()")
    .argument("[json]", "the value")
    .option("--idempotency-key <key>", "makes the command safe to repeat")
    .action(async (id: string, name: string, json: string | undefined, options) => {
      const value = await jsonArgument(json, "value");
      const { idempotencyKey = newToken() } = options;
      const api = await session.api();
      await api.send("POST", `${jobPath(id)}/signal`, { body: { name, value, idempotencyKey } });
      session.terminal.show({ id, name, sent: true }, [`Sent ${name} to ${id}`]);
    });
  examples(command, `millrace signal "$ID" approved '{"by":"ada"}'`);
}
