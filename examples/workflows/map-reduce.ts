// Splits a text into lines, counts each line's words in a job of its own, and merges the counts.
import { chain, createMillrace, defineJob, map } from "millrace";
import { work } from "millrace/node";
import { sqlite } from "millrace/sqlite";

const split = defineJob({ name: "split", run: (text: string) => text.split("\n") });

function tally(pairs: [string, number][]): [string, number][] {
  const counts = new Map<string, number>();
  for (const [word, times] of pairs) counts.set(word, (counts.get(word) ?? 0) + times);
  return [...counts];
}

const count = defineJob({
  name: "count",
  queue: "counting",
  run: (line: string) => tally(line.split(" ").map((word) => [word, 1])),
});

const commonest = defineJob({
  name: "commonest",
  run: (lines: [string, number][][]) =>
    tally(lines.flat())
      .sort((a, b) => b[1] - a[1])
      .slice(0, 2),
});

const mill = createMillrace({ store: sqlite(":memory:"), jobs: [split, count, commonest] });
const working = work(mill);

const text = "the race turns the wheel\nthe wheel turns the stone\nthe stone grinds as it turns";
const { id } = await mill.start(chain(split.with(text), map(count), commonest));
for (const [word, times] of await mill.result(id)) console.log(`${word}: ${times}`);

await mill.close();
await working;
