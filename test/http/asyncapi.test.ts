/** @module-tag slow */
import { Parser } from "@asyncapi/parser";
import { expect, test } from "vitest";
import { apiOf } from "../support/api.ts";
import { world } from "../support/world.ts";

test("AsyncAPI's parser accepts the document, which has every route that streams", async () => {
  const { app } = apiOf(world().mill(), { basePath: "/queue" });
  const read = async (name) => (await app.request(`https://example.com/queue/${name}`)).json();
  const { document, diagnostics } = await new Parser().parse(await read("asyncapi.json"));
  expect(diagnostics.filter(({ severity }) => severity <= 1)).toEqual([]);
  expect(document.servers().map((server) => server.url())).toEqual([
    "https://example.com/queue",
    "wss://example.com/queue",
  ]);

  const streaming = Object.entries((await read("openapi.json")).paths)
    .filter(
      ([, { get }]) => get?.responses[101] ?? get?.responses[200]?.content?.["text/event-stream"],
    )
    .map(([path]) => path);
  expect(streaming).toContain("/jobs/{id}/output");
  expect(document.channels().map((channel) => channel.address())).toEqual(streaming);
});
