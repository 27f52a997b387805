// The ceiling for the HTTP API: the same server and mill, with no credentials, limits or checks.
import process from "node:process";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { sqlite } from "../../adapters/sqlite/drivers/sqlite.ts";
import { createMillrace } from "../../src/index.ts";

const mill = createMillrace({ store: sqlite(process.argv.at(-1) as string) });
const { fetch } = new Hono()
  .post("/jobs", async (c) => {
    const { name, input, queue } = await c.req.json();
    return c.json(await mill.enqueue(name, input, { queue }), 201);
  })
  .get("/queues/:queue", async (c) => c.json(await mill.stats(c.req.param("queue"))));

serve({ fetch, hostname: "127.0.0.1", port: 0 }, ({ port }) =>
  console.log(JSON.stringify({ url: `http://127.0.0.1:${port}` })),
);
