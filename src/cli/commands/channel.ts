import type { Command } from "commander";
import { newToken } from "../../core/job/id.ts";
import type { ChannelChunk } from "../../core/job/stream-types.ts";
import { segment } from "../api.ts";
import { duration, examples, jsonArgument, offset } from "../arguments.ts";
import type { Session } from "../session.ts";
import { safeJson } from "../terminal/safe-text.ts";

export function addChannel(program: Command, session: Session): void {
  const { terminal } = session;
  const channel = program.command("channel").description("publish to a channel, or listen on one");
  examples(
    channel,
    `millrace channel publish room:7 '{"from":"ada","text":"Hello"}'`,
    "millrace channel listen room:7 --after latest",
  );
  channel
    .command("publish")
    .description("send a value to everyone who listens")
    .argument("<name>", "the channel")
    .argument("<json>", "the value")
    .option("--keep-for <duration>", "how long listeners can still get it", duration)
    .option("--idempotency-key <key>", "makes the command safe to repeat")
    .action(async (name: string, json: string, { keepFor, idempotencyKey = newToken() }) => {
      const body = { value: await jsonArgument(json, "value"), keepFor, idempotencyKey };
      const path = `/channels/${segment(name)}`;
      const reply = await (await session.api({ creates: true })).send<{ offset: number }>(
        "POST",
        path,
        { body },
      );
      terminal.show(reply, [`Published to ${name} at offset ${reply.offset}`]);
    });
  channel
    .command("listen")
    .description("print each value as a line of JSON, until Ctrl-C")
    .argument("<name>", "the channel")
    .option("--after <offset>", 'only the chunks after this one, or "latest"', (text) =>
      text === "latest" ? text : offset(text),
    )
    .option("--no-follow", "stop at what is stored now")
    .action(async (name: string, { after, follow }) => {
      const path = `/channels/${segment(name)}/events`;
      await (await session.api()).read<ChannelChunk>({ path, after, follow }, async (chunk) => {
        if (chunk.missed) terminal.warn(`Chunks before offset ${chunk.offset} have expired.`);
        await terminal.write(`${safeJson(terminal.isJson ? chunk : chunk.value)}\n`);
        return !terminal.isClosed;
      });
    });
}
