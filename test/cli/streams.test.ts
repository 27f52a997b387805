import { once } from "node:events";
import { createMillrace, defineJob, PermanentError } from "millrace";
import { sqlite } from "millrace/sqlite";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { SLOW, userFolder } from "../support/cli.ts";
import { recordingLogger } from "../support/world.ts";

const linesOf = ({ stdout }) =>
  stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

test(
  "a job's output and logs are followed or printed, and are safe in a terminal",
  SLOW,
  async () => {
    const talk = defineJob({
      name: "talk",
      keepLogs: true,
      retry: { attempts: 2, base: 0 },
      async run(_input, ctx) {
        ctx.log.warn("Try\x1b[2J", { to: "a\nb" });
        if (ctx.attempt === 1) {
          await ctx.emit("A false start");
          throw new Error("Again");
        }
        for (const value of ["Hel", "lo\x1b[2J\n\ud83d", "\ude42", { n: 1 }]) await ctx.emit(value);
        throw new PermanentError("No more");
      },
    });
    const { run, start, path } = userFolder();
    const mill = createMillrace({
      store: sqlite(path("millrace.db")),
      jobs: [talk],
      log: recordingLogger(),
    });
    onTestFinished(() => mill.close());
    const { id } = await mill.enqueue(talk);
    const following = start("jobs", "output", id, "--follow");
    await mill.drain("default", { maxJobs: 1 });
    await following.prints("A false start");
    await mill.drain();

    const text = 'Hello\\u001b[2J\n🙂\n{"n":1}\n';
    expect(await following.ended).toEqual({
      code: 1,
      stdout: `A false start\n${text}`,
      stderr: expect.stringMatching(/^warning: .*starts over.*\nerror: No more\n$/),
    });
    const chunks = await Array.fromAsync(mill.output(id));
    const [printed, json, logs] = await Promise.all([
      run("jobs", "output", id),
      run("jobs", "output", id, "--json", "--after", String(chunks[0].offset)),
      run("jobs", "logs", id),
    ]);
    expect(printed).toEqual({ code: 0, stdout: text, stderr: "" });
    expect(linesOf(json)).toEqual(chunks.slice(1));
    expect(logs.stdout).toMatch(/^(\S+Z warn {2}Try\\u001b\[2J attempt=\d to="a\\nb"\n){2}$/);
  },
);

test("what is published reaches a listener and a socket of millrace serve", SLOW, async () => {
  const { run, start, json } = userFolder();
  const server = start("serve", "--port", "0", "--json");
  await server.prints(/"token":/);
  const { url, token } = JSON.parse(server.stdout);
  const remote = ["--url", url, "--token", token];
  const listener = start("channel", "listen", "a/b", ...remote);
  const socket = new WebSocket(`${url}/channels/a%2Fb/socket`, {
    headers: { Authorization: `Bearer ${token}` },
  });
  const [heard, closed] = [once(socket, "message"), once(socket, "close")];

  const { offset } = await json("channel", "publish", "a/b", '"Hi\\u001b"');
  await listener.prints(/^"Hi\\u001b"\n$/);
  expect(JSON.parse((await heard)[0])).toEqual({ value: "Hi\x1b", offset });
  const after = ["--after", String(offset - 1), "--no-follow", "--json"];
  expect(linesOf(await run("channel", "listen", "a/b", ...after))).toEqual([
    { value: "Hi\x1b", offset },
  ]);
  server.child.kill("SIGTERM");
  expect([(await closed)[0], (await server.ended).code]).toEqual([1001, 0]);
});
