// Streams a model's answer to a browser. Run this and consumer.ts in one folder, and open the address.
import { readFileSync } from "node:fs";
import process from "node:process";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { createApi, createJobToken } from "millrace/http";
import { answer, mill } from "./mill.ts";
import { model } from "./model.ts";

const { PORT = 3000, MILLRACE_TOKEN = crypto.randomUUID() } = process.env;
const service = { mill, auth: { token: MILLRACE_TOKEN } };
const page = readFileSync(`${import.meta.dirname}/page.html`, "utf8");

const app = new Hono()
  .get("/", (c) => c.html(page))
  // A real app would check who is asking here. The token then opens only this answer.
  .post("/ask", async (c) => {
    const { id } = await mill.enqueue(answer, await c.req.text());
    const { token } = await createJobToken(service, id);
    return c.json({ url: `/queue/jobs/${id}/output?token=${token}` });
  })
  .route("/queue", createApi(service))
  .route("/model", model);

serve({ fetch: app.fetch, hostname: "127.0.0.1", port: Number(PORT) }, ({ port }) =>
  console.log(`http://127.0.0.1:${port}`),
);
