// What the server and the consumer share: the job, and the database.
import process from "node:process";
import { createMillrace, defineJob } from "millrace";
import { sqlite } from "millrace/sqlite";
import { z } from "zod";

const { MODEL_URL = "http://127.0.0.1:3000/model" } = process.env;

export const answer = defineJob({
  name: "answer",
  input: z.string().min(1).max(1000),
  async run(question, ctx) {
    const reply = await fetch(MODEL_URL, { method: "POST", body: question, signal: ctx.signal });
    if (!reply.ok || !reply.body) throw new Error(`The model answered ${reply.status}.`);
    for await (const token of reply.body.pipeThrough(new TextDecoderStream())) {
      await ctx.emit(token);
    }
  },
});

export const mill = createMillrace({
  store: sqlite("file:answers.db"),
  jobs: [answer],
  // A short lease, so that another consumer soon takes over from one that was killed.
  queues: { default: { lease: "3s" } },
});
