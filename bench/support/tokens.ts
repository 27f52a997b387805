import { defineJob, type Millrace } from "../../src/index.ts";

const PACE = 10;

/** Emits the time, a hundred times a second, as a model would its tokens. */
export const answer = defineJob({
  name: "answer",
  async run(tokens: number, ctx) {
    const start = Date.now();
    for (let token = 1; token <= tokens; token++) {
      const wait = Math.max(0, start + token * PACE - Date.now());
      await new Promise((resolve) => setTimeout(resolve, wait));
      await ctx.emit([token, Date.now()]);
    }
  },
});

export interface Streamed {
  /** For each token, the milliseconds from `emit` to the reader. */
  delays: number[];
  /** On Durable Objects, all that the job's store writes, with indexes. Elsewhere, the stream's own. */
  rows: number;
}

export async function delaysOf(
  mill: Pick<Millrace, "output">,
  id: string,
  tokens: number,
): Promise<number[]> {
  const delays: number[] = [];
  for await (const { value } of mill.output<[token: number, at: number]>(id)) {
    if (value[0] !== delays.push(Date.now() - value[1]))
      throw new Error("A token is out of place.");
  }
  if (delays.length !== tokens) throw new Error(`${delays.length} of ${tokens} tokens arrived.`);
  return delays;
}
