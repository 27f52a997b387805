// The service and the client with no socket between them, so that a test clock drives both.
import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { clientOf, during } from "../support/remote-client.ts";
import { range, world } from "../support/world.ts";

const talk = defineJob({
  name: "talk",
  keepLogs: true,
  retry: { attempts: 2, base: 1 },
  async run(count, ctx) {
    for (const n of range(count)) await ctx.emit(`é🙂\n${n}`);
    ctx.log.warn("Said it");
    if (ctx.attempt === 1) throw new Error("Once more");
  },
});

async function talked(count) {
  const { clock, mill: open } = world();
  const mill = open({ jobs: [talk] });
  const { id } = await mill.enqueue(talk, count);
  await during(clock, mill.drain());
  await clock.advance("1s");
  await during(clock, mill.drain());
  return { clock, mill, id };
}

test("the client reads what the mill does, through connections that are cut at any byte", async () => {
  const { clock, mill, id } = await talked(10);
  const expected = await Array.fromAsync(mill.output(id));
  expect([expected.length, expected[10].startsOver]).toEqual([20, true]);
  let connections = 0;
  const wire = async (send) => {
    const response = await send();
    const bytes = new Uint8Array(await response.arrayBuffer());
    return new Response(bytes.subarray(0, 30 + 17 * connections++), response);
  };
  const cut = clientOf(mill, { wire, clock });
  expect(await during(clock, Array.fromAsync(cut.output(id)))).toEqual(expected);
  expect(connections).toBeGreaterThan(10);

  const client = clientOf(mill);
  const options = { after: expected[4].offset, follow: false };
  expect(await Array.fromAsync(client.output(id, options))).toEqual(expected.slice(5));
  expect(await Array.fromAsync(client.logs(id))).toEqual(await Array.fromAsync(mill.logs(id)));
});

test("a publish whose reply is lost is stored once, and in its turn", async () => {
  const { clock, mill: open } = world();
  const mill = open();
  let requests = 0;
  const wire = async (send) => {
    const response = await send();
    return requests++ === 0 ? Promise.reject(new TypeError("fetch failed")) : response;
  };
  const channel = clientOf(mill, { wire, clock }).channel("room");
  const sent = await during(clock, Promise.all([channel.publish("a"), channel.publish("b")]), 100);
  expect([requests, await Array.fromAsync(mill.channel("room").listen({ follow: false }))]).toEqual(
    [
      3,
      [
        { value: "a", ...sent[0] },
        { value: "b", ...sent[1] },
      ],
    ],
  );
});
